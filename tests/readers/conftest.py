import pytest


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file, and return its path."""

    def write(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def channel_xml():
    """A channel with one pole at -1 rad/s and one zero at 0, whose gain is given at 1 Hz."""

    def channel_xml(
        code="HHZ", location="00", units="m/s", gain=1000, pole=-1, azimuth=0, dates="", stages=1
    ):
        ends = f"<InputUnits><Name>{units}</Name></InputUnits><OutputUnits><Name>count</Name></OutputUnits>"
        value = f"<Value>{gain}</Value><Frequency>1</Frequency>"
        stage = f"""<Stage number="1"><PolesZeros>{ends}
            <PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
            <NormalizationFactor>1</NormalizationFactor><NormalizationFrequency>1</NormalizationFrequency>
            <Zero number="0"><Real>0</Real><Imaginary>0</Imaginary></Zero>
            <Pole number="1"><Real>{pole}</Real><Imaginary>0</Imaginary></Pole>
            </PolesZeros><StageGain>{value}</StageGain></Stage>"""
        return f"""<Channel code="{code}" locationCode="{location}" {dates}>
            <Latitude>28.1</Latitude><Longitude>85.2</Longitude><Elevation>1200</Elevation>
            <Azimuth>{azimuth}</Azimuth><Dip>0</Dip><SampleRate>100</SampleRate>
            <Response><InstrumentSensitivity>{value}{ends}</InstrumentSensitivity>{stage * stages}</Response>
            </Channel>"""

    return channel_xml


@pytest.fixture
def station_xml():
    """A StationXML document of station XF.A with some channels."""

    def station_xml(*channels):
        return f"""<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
            <Network code="XF"><Station code="A">
            <Latitude>28.1</Latitude><Longitude>85.2</Longitude><Elevation>1200</Elevation>
            {"".join(channels)}</Station></Network></FDSNStationXML>"""

    return station_xml
