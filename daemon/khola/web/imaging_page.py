"""The pages of on-demand imaging."""

import fastapi
from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from khola.products import dispersion
from khola.products.image_results import ImageResult
from khola.products.invert_results import InvertResult
from khola.products.tomo_results import TomoResult
from khola.store import runs
from khola.store.database import Store
from khola.web.rendering import render_page
from khola.web.state import Question, State

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

_MOST_OFFERED = 12


@router.get("/tomography")
def tomography(http: fastapi.Request, state: State, question: Question) -> HTMLResponse:
    observatory, view = state.observatory(), question.view
    result = TomoResult.find(observatory.store, view.run)
    return render_page(
        http,
        "tomography.html",
        measured=dispersion.ready(observatory),
        set_name=observatory.settings.dispersion.correlation_set,
        result=result,
        chosen=result.maps(view)[0].summary if result and view.period_s else None,
        at=view.at and ",".join(map(str, view.at)),
        runs=runs.succeeded(observatory.store, "tomo", _MOST_OFFERED),
    )


@router.get("/inversion")
def inversion(http: fastapi.Request, state: State, question: Question) -> HTMLResponse:
    store = state.observatory().store
    return _run_page(http, "inversion.html", store, "invert", InvertResult.find(store, question.view.run))


@router.get("/imaging")
def imaging(http: fastapi.Request, state: State, question: Question) -> HTMLResponse:
    store = state.observatory().store
    return _run_page(http, "imaging.html", store, "image", ImageResult.find(store, question.view.run))


def _run_page(http: fastapi.Request, template: str, store: Store, kind: str, result: object) -> HTMLResponse:
    asked = {name: http.query_params.get(name) for name in ("depth", "profile", "at")}
    return render_page(
        http, template, result=result, asked=asked, runs=runs.succeeded(store, kind, _MOST_OFFERED)
    )
