"""Elements of arrays, bits of words, and texts."""

import asyncio
import math
import tomllib

import numpy as np
import pytest
from asyncua import ua

from service.core import times
from service.core.rows import Flag
from service.core.times import MINUTE
from service.simulators.plant_server import Instant, PlantServer
from service.sources.opcua.decoding import Decoder, NotANumber
from service.sources.words import Vocabulary, batch_number
from tests.opcua.rig import EVERY_CHANGE, Proxy, check, linked, plant_text, run, until
from tests.support import free_port, write_plant

KINDS = ua.VariantType
NODES = {
    "levels": {"value": [0, 0, 0]},
    "grid": {"value": [0] * 6, "dimensions": [2, 3], "type": "Int32"},
    "status": {"value": 0, "type": "Int16"},
    "reading": {"value": "0", "type": "String"},
    "mode": {"value": "Stopped", "type": "String"},
}
TAGS = """
first = { node = "nsu=urn:plant;s=levels", element = 0 }
last = { node = "nsu=urn:plant;s=levels", element = 2 }
cell = { node = "nsu=urn:plant;s=grid", element = [1, 0] }
odd = { node = "nsu=urn:plant;s=status", bit = 0 }
sign = { node = "nsu=urn:plant;s=status", bit = 15 }
reading = { node = "nsu=urn:plant;s=reading" }
mode = { node = "nsu=urn:plant;s=mode", words = { stopped = 0, Running = 1 } }
"""


async def test_no_reading_is_lost_or_doubled_across_a_cut(node, tmp_path):
    await node.start(tags=NODES, history=True)

    async def count(numbers):
        for k in numbers:
            held = [
                [k, -1, 2 * k],
                [-1, -1, -1, 3 * k, -1, -1],
                -k,
                f" {k},5 ",
                ["STOPPED", "running"][k % 2],
            ]
            await node.set(values=dict(zip(NODES, held, strict=True)))
            await asyncio.sleep(0.01)

    await count([0])
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, [], opcua=EVERY_CHANGE, more=TAGS)) as plant,
    ):
        await plant.shows("reading", 0.5)
        await count(range(1, 10))
        cable.cut()
        await count(range(10, 20))
        cable.mend()
        await count(range(20, 30))
        await plant.shows("reading", 29.5)
        assert plant.status.dropped == 0 and not np.isnan(plant.rows.value).any()
    expected = [[k, 2 * k, 3 * k, k % 2, k > 0, k + 0.5, k % 2] for k in range(30)]
    np.testing.assert_array_equal(np.transpose([plant.values(tag) for tag in plant.plant.tags]), expected)


@pytest.mark.slow
async def test_browse_lists_them_from_a_node_and_check_reads_what_it_lists(node, tmp_path):
    await node.start(tags=NODES | {"long": {"value": list(range(150))}, "ends in a space ": 5})
    url = f"opc.tcp://127.0.0.1:{node.port}"
    lines, _ = await run("browse", url)
    tags = tomllib.loads(lines)
    assert tags["grid_1_2"] == {"node": "nsu=urn:plant;s=grid", "element": [1, 2]}
    assert tags["mode"]["words"] == {"Stopped": 1} and "words" not in tags["reading"]
    assert "long_99" in tags and "long_100" not in tags and "has 150 elements" in lines
    output, error = await check(tmp_path, plant_text(node.port, [], more=lines))
    assert error == "" and "tags.long_99: 99" in output and "tags.ends_in_a_space: 5" in output
    assert len(tomllib.loads((await run("browse", url, "--start", "nsu=urn:plant;s=long"))[0])) == 150
    bits = tomllib.loads((await run("browse", url, "--start", "nsu=urn:plant;s=status", "--bits"))[0])
    assert [tag.get("bit") for tag in bits.values()] == [None, *range(16)]
    assert "no such node" in (await run("browse", url, "--start", "nsu=urn:plant;s=absent"))[1]
    assert "not a node id" in (await run("browse", url, "--start", "Plant"))[1]


async def test_a_stray_space_is_forgiven_and_a_real_one_is_kept(double, tmp_path):
    await double.add("flow", "level", value=1.0)
    await double.add("level ", value=2.0)
    more = 'flow = { node = " nsu=urn:plant;s=flow " }\nlevel = { node = "nsu=urn:plant;s=level " }'
    async with linked(tmp_path, plant_text(double.port, [], more=more)) as plant:
        await plant.shows("flow", 1)
        assert plant.values("level") == [2]


async def test_a_batch_id_is_any_text_and_its_node_is_watched_once(double, cable, tmp_path):
    await double.add("batch", value="B-0417")
    await double.add("vessel", value=[30.0, 0.3])
    more = """
    batch = { node = "nsu=urn:plant;s=batch" }
    other = { node = "nsu=urn:plant;s=batch" }
    temperature = { node = "nsu=urn:plant;s=vessel", element = 0 }
    solute = { node = "nsu=urn:plant;s=vessel", element = 1 }
    [stages.vessel]
    model = "crystallizer"
    inputs = { jacket_inlet = "temperature", batch = "batch" }
    sensors = { C = "solute" }
    parameters = { water = "27 kg", seed_mass = "10 g", seed_size = "150 um", jacket_volume = "15 L" }
    initial = { Tc = 40, Tj = 40, C = 0.2857 }
    """
    async with linked(tmp_path, plant_text(cable.port, [], more=more)) as plant:
        await plant.shows("batch", batch_number("B-0417"))
        assert list(plant.status.failed_tags) == ["other"]
    assert len(cable.asked["CreateMonitoredItems"][0].Parameters.ItemsToCreate) == 2


@pytest.mark.parametrize(
    ("held", "decoder", "number"),
    [
        (ua.Variant(2**63 + 1, KINDS.UInt64), Decoder(bit=0), 1),
        (ua.Variant(4.0), Decoder(bit=2), 1),
        (ua.Variant("6"), Decoder(bit=0), 0),
        (ua.Variant(b"\x00\x80"), Decoder((1,), 7), 1),
        (ua.Variant([False, True]), Decoder((1,)), 1),
        (ua.Variant(["1", "2.5"]), Decoder((1,)), 2.5),
        (ua.Variant([ua.Variant("x"), ua.Variant(3)], KINDS.Variant), Decoder((1,)), 3),
        (ua.Variant([], KINDS.Double), Decoder((0,)), math.nan),
        (ua.Variant("7.25\x0099"), Decoder(), 7.25),
        (ua.Variant("+1.234500E+2"), Decoder(), 123.45),
        (ua.Variant("\u2212 0,125"), Decoder(), -0.125),
        (ua.Variant("  "), Decoder(), math.nan),
        (ua.Variant("<4"), Decoder(), math.nan),
        (ua.Variant("< 0.5 mg/L"), Decoder(vocabulary=Vocabulary(sampled=True, unit="mg/L")), 0.25),
        (ua.Variant("1,234"), Decoder(vocabulary=Vocabulary(decimal_comma=True)), 1.234),
        (ua.Variant("9" * 18), Decoder(vocabulary=Vocabulary(batch=True)), batch_number("9" * 18)),
        (ua.Variant(ua.LocalizedText("On")), Decoder(), 1),
    ],
)
def test_what_a_node_holds_becomes_its_number(held, decoder, number):
    np.testing.assert_equal(decoder.number(held)[0], number)


@pytest.mark.parametrize(
    ("held", "decoder", "cure"),
    [
        (ua.Variant([1.0, 2.0]), Decoder(), "element = 0 up to 1"),
        (ua.Variant([1.0, 2.0]), Decoder((2,)), "element = 0 up to 1"),
        (ua.Variant([[1, 2], [3, 4]]), Decoder((1,)), r"element = \[0, 0\] up to \[1, 1\]"),
        (ua.Variant(1.0), Decoder((0,)), "remove element"),
        (ua.Variant("12"), Decoder((0,)), "remove element"),
        (ua.Variant(-1, KINDS.Int16), Decoder(bit=16), "0 up to 15"),
        (ua.Variant(1.5), Decoder(bit=0), "remove bit"),
        (ua.Variant("1,234"), Decoder(), 'decimal = ","'),
        (ua.Variant("1.234,5"), Decoder(), "words"),
        (ua.Variant("5 bar"), Decoder(vocabulary=Vocabulary(unit="kPa")), "words"),
        (ua.Variant("Off"), Decoder(vocabulary=Vocabulary(measures=True)), "words"),
        (ua.Variant(ua.get_win_epoch()), Decoder(), "holds a DateTime"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cure(held, decoder, cure):
    with pytest.raises(NotANumber, match=cure):
        decoder.number(held)


@pytest.mark.slow
async def test_the_stand_in_serves_them_as_a_plc_would_live_and_from_history(tmp_path):
    port, start = free_port(), 18_000 * times.DAY
    more = TAGS + 'lab = { node = "nsu=urn:plant;s=lab", lab = true }\nsum = { formula = "first + last" }'
    text = plant_text(port, [], "1 min", 'security = "none"\nclock = "server"', more)
    values = [
        [k, np.nan if k == 2 else 2 * k, 3 * k, k % 2, k // 2 % 2, k + 0.5, k % 2, k / 7 + 1]
        for k in range(10)
    ]
    instants = [
        Instant(
            start + k * MINUTE, [(tag, float(v), Flag.BELOW_LIMIT * (tag == 7)) for tag, v in enumerate(row)]
        )
        for k, row in enumerate(values)
    ]
    loaded = write_plant(tmp_path, text)
    server = PlantServer(loaded, loaded.tags)
    async with server.listening("127.0.0.1", port, instants[0], ""):
        for instant in instants[1:5]:
            await server.advance(instant)
        async with linked(tmp_path, text, start) as plant:
            await until(lambda: plant.status.connected)
            for instant in instants[5:]:
                await server.advance(instant)
            await plant.reaches(instants[-1].time)
    np.testing.assert_array_equal(plant.rows.value[:, :8], values[1:])
    assert (plant.rows.flags[:, 7] == Flag.BELOW_LIMIT).all()
