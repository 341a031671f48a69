import base64
import ssl

import pytest
import trustme

from classcharge.clock import SimulatedClock
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.live.world import World
from tests.support.mock_csms import START, VERSIONS, MockCsms, iso, make_site, play
from tests.support.profiles import charging, send_profile
from tests.support.programs import free_port

both = pytest.mark.parametrize("version", VERSIONS)
STARTS = {"1.6": "StartTransaction", "2.0.1": "TransactionEvent"}


@both
def test_a_session_is_reported_with_the_energy_that_flowed(version):
    async def test(world, csms):
        await charging(world, car=Car(need_kwh=5), token="TAG")
        await world.clock.sleep(1200)
        assert world.connector("CP1").status == "SuspendedEV"
        assert await world.finish()
        (session,) = world.sessions
        assert (session.token, session.energy_kwh, csms.booked_kwh()) == ("TAG", pytest.approx(5), 5)
        assert csms.handshakes[0].path == "/ocpp/CP1"
        assert csms.handshakes[0].headers["Authorization"] == "Basic " + base64.b64encode(b"CP1:secret").decode()
        return csms

    csms = play(test, version=version)
    if version == "1.6":
        statuses = [status["status"] for status in csms.received("StatusNotification") if status["connectorId"]]
        assert statuses == ["Available", "Preparing", "Charging", "SuspendedEV", "Finishing", "Available"]
    else:
        events = csms.received("TransactionEvent")
        assert [event["seqNo"] for event in events] == list(range(len(events)))
        states = [event["transactionInfo"].get("chargingState") for event in events]
        assert list(filter(None, states)) == ["EVConnected", "Charging", "SuspendedEV", "Idle"]


def test_a_car_on_201_declares_its_need():
    async def test(world, csms):
        await charging(world, car=Car(phases=1, max_current_a=16), declared_kwh=12.5, declared_departure=START + 7200)
        (needs,) = [message["chargingNeeds"] for message in csms.received("NotifyEVChargingNeeds")]
        assert (needs["requestedEnergyTransfer"], needs["departureTime"]) == ("AC_single_phase", iso(START + 7200))
        assert (needs["acChargingParameters"]["energyAmount"], needs["acChargingParameters"]["evMaxCurrent"]) == (
            12500,
            16,
        )

    play(test, version="2.0.1")


@both
@pytest.mark.parametrize("offline", [False, True])
def test_a_blocked_token_gets_no_charge_once_the_central_system_can_say_so(version, offline):
    async def test(world, csms):
        csms.blocked.add("BAD")
        if offline:
            world.charger("CP1").link.drop(60)
        connector = await charging(world, token="BAD")
        assert connector.current_a == (32 if offline else 0)
        await world.clock.sleep(100)
        assert (connector.current_a, world.report()["tokens_refused"]) == (0, 1)

    play(test, version=version)


@both
def test_sessions_of_an_outage_are_replayed_in_order_after_the_present_status(version):
    async def test(world, csms):
        world.charger("CP1").link.drop(7200)
        for _ in range(2):
            connector = await charging(world, car=Car(need_kwh=3))
            await world.clock.sleep(3000)
            connector.unplug()
        del csms.calls[:]
        assert await world.finish(2000)
        assert csms.booked_kwh() == 6
        assert csms.calls[0][1] == "StatusNotification"
        assert not csms.received("BootNotification")
        if version == "1.6":
            assert [stop["transactionId"] for stop in csms.received("StopTransaction")] == [1, 2]
            assert {sample["transactionId"] for sample in csms.received("MeterValues")} == {1, 2}
        else:
            assert all(event["offline"] for event in csms.received("TransactionEvent"))

    play(test, version=version, strict=False)


@both
@pytest.mark.parametrize("trouble", ["failing", "unanswered"])
def test_a_start_is_sent_again_unchanged_until_it_is_answered(version, trouble):
    async def test(world, csms):
        getattr(csms, trouble).add(STARTS[version])
        await charging(world, car=Car(need_kwh=1))
        await world.clock.sleep(200)
        tries = csms.received(STARTS[version])
        assert len(tries) > 3
        assert all(payload == tries[0] for payload in tries)
        getattr(csms, trouble).clear()
        assert await world.finish()
        assert (csms.booked_kwh(), world.report()["messages_dropped"]) == (1, 0)

    play(test, version=version)


def test_a_start_that_keeps_failing_is_given_up_and_the_stop_has_no_id():
    async def test(world, csms):
        await csms.call("CP1", "ChangeConfiguration", {"key": "TransactionMessageAttempts", "value": "3"})
        csms.failing.add("StartTransaction")
        await charging(world)
        assert await world.finish()
        times = [at for _, action, _, at in csms.calls if action == "StartTransaction"]
        assert [at - times[0] for at in times] == [0, 10, 30]
        assert csms.received("StopTransaction")[0]["transactionId"] == -1
        assert world.report()["messages_dropped"] == 1

    play(test)


@both
def test_a_charger_that_is_not_accepted_boots_again_and_holds_its_transactions(version):
    async def test(world, csms):
        csms.boot_status = "Pending"
        world.charger("CP1").reboot(5)
        await world.clock.sleep(10)
        await charging(world)
        await world.clock.sleep(400)
        assert (len(csms.received("BootNotification")), csms.received(STARTS[version])) == (3, [])
        csms.boot_status = "Accepted"
        await world.until(lambda: csms.received(STARTS[version]))

    play(test, version=version)


@both
def test_the_clock_is_set_by_heartbeats_but_not_set_back_during_a_transaction(version):
    async def test(world, csms):
        time = world.charger("CP1").time
        csms.ahead_s = 1000
        await world.clock.sleep(301)
        assert time.ahead_s == 1000
        connector = await charging(world)
        assert csms.received(STARTS[version])[0]["timestamp"] == iso(world.clock.now() + 999)
        csms.ahead_s = 0
        await world.clock.sleep(4000)
        assert (time.ahead_s, len(csms.received("Heartbeat"))) == (1000, 2)
        connector.unplug()
        await world.until(lambda: time.ahead_s == 0)

    play(test, version=version, strict=False)


@both
def test_a_half_open_socket_passes_nothing_and_outlives_its_successors_start(version):
    async def test(world, csms):
        old = csms.peers["CP1"]._connection
        world.inject(Fault(0, "half_open_socket", duration_s=200))
        with pytest.raises(TimeoutError):
            await send_profile(world, csms, 8)
        await world.until(lambda: len(csms.handshakes) == 2)
        assert world.clock.now() >= START + 200
        assert (old.state.name, world.charger("CP1").profiles) == ("OPEN", [])

    play(test, version=version)


@both
def test_replies_can_be_lost_late_or_refusals(version):
    async def test(world, csms):
        connector = world.connector("CP1")
        world.inject(Fault(0, "lost_replies", duration_s=20))
        with pytest.raises(TimeoutError):
            await send_profile(world, csms, 8)
        assert connector.limit_a == 8
        world.inject(Fault(0, "late_replies", duration_s=50, value=40))
        with pytest.raises(TimeoutError):
            await send_profile(world, csms, 9)
        assert connector.limit_a == 8
        await world.clock.sleep(30)
        world.inject(Fault(0, "rejected_profiles"))
        assert (await send_profile(world, csms, 10), connector.limit_a) == ("Rejected", 9)

    play(test, version=version)


def test_chargers_spread_over_several_urls_and_move_when_one_is_gone():
    clock = SimulatedClock(START)

    async def main():
        async with MockCsms(clock).listening() as first:
            async with MockCsms(clock).listening() as second:
                world = World(make_site(4), clock, [first.url, second.url])
                await world.start()
                assert (sorted(first.peers), sorted(second.peers)) == (["CP1", "CP3"], ["CP2", "CP4"])
            await world.until(lambda: len(first.peers) == 4, 6)
            await world.close()

    clock.run(main())


def test_a_charger_connects_over_tls_with_its_own_certificate():
    clock, authority = SimulatedClock(START), trustme.CA()
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.configure_trust(server)
    server.verify_mode = ssl.CERT_REQUIRED

    def client(charger_id):
        context = ssl.create_default_context()
        authority.configure_trust(context)
        authority.issue_cert("charger.example", common_name=charger_id).configure_cert(context)
        return context

    async def main():
        async with MockCsms(clock).listening(ssl=server) as csms, World(make_site(), clock, csms.url, tls=client):
            return csms.peers["CP1"]._connection.transport.get_extra_info("peercert")["subject"]

    assert (("commonName", "CP1"),) in clock.run(main())


def test_a_wrong_url_is_named():
    clock = SimulatedClock(START)

    async def connect(url):
        async with World(make_site(), clock, url):
            pass

    with pytest.raises(UnavailableError, match=r"1 of 1 chargers are not online; CP1: ws://127\.0\.0\.1"):
        clock.run(connect(f"ws://127.0.0.1:{free_port()}"))
    for url in ("http://127.0.0.1", "ws://127.0.0.1:port", ""):
        with pytest.raises(InputError, match="not a WebSocket URL"):
            clock.run(connect(url))
