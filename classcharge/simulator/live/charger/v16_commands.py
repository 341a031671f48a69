"""How an OCPP 1.6 charger answers the central system."""

import math

from classcharge.simulator.live.charger.both_versions import present
from classcharge.simulator.live.charger.endpoint import handles
from classcharge.simulator.live.charger.keys import KEYS, PASSWORD
from classcharge.simulator.live.charger.local_list import LocalListItem
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.state import Start
from classcharge.simulator.live.charger.times import parse_time
from classcharge.simulator.live.charger.v16 import Reports16


class Ocpp16(Reports16):
    def ignores(self, action: str) -> bool:
        station = self.station
        too_early = station.personality.strict_until_accepted and not (station.registered or station.pending)
        return too_early or super().ignores(action)

    @handles("SetChargingProfile")
    def set_profile(self, request: Payload) -> Payload:
        reason = self.install(request["csChargingProfiles"], request["connectorId"])
        return {"status": "Rejected" if reason else "Accepted"}

    @handles("ClearChargingProfile")
    def clear_profiles(self, request: Payload) -> Payload:
        return self.clear(request.get("id"), request.get("connectorId"), request)

    @handles("GetCompositeSchedule")
    def composite_schedule(self, request: Payload) -> Payload:
        connector_id, now = request["connectorId"], self.station.timestamp()
        if (schedule := self.composite(connector_id, request)) is None:
            return {"status": "Rejected"}
        schedule["startSchedule"] = now
        return present(status="Accepted", connectorId=connector_id, scheduleStart=now, chargingSchedule=schedule)

    @handles("GetConfiguration")
    def get_configuration(self, request: Payload) -> Payload:
        settings = self.station.settings
        self.check_key_count(request.get("key", ()))
        names = request.get("key") or list(filter(settings.has, KEYS))
        known = [
            present(key=key, readonly=not settings.writable(key), value=None if key == PASSWORD else settings[key])
            for key in map(settings.find, names)
            if key is not None
        ]
        return present(configurationKey=known, unknownKey=[name for name in names if not settings.find(name)] or None)

    @handles("ChangeConfiguration")
    def change_configuration(self, request: Payload) -> Payload:
        key = self.station.settings.find(request["key"])
        if key is None:
            return {"status": "NotSupported"}
        return {"status": "Accepted" if self.station.settings.change(key, request["value"]) else "Rejected"}

    @handles("RemoteStartTransaction")
    def start_remotely(self, request: Payload) -> Payload:
        start = Start(request["idTag"], profile=request.get("chargingProfile"))
        return {"status": self.station.authorization.start_remotely(request.get("connectorId", 0), start)}

    @handles("RemoteStopTransaction")
    def stop_remotely(self, request: Payload) -> Payload:
        return {"status": self.station.authorization.stop_remotely(request["transactionId"])}

    @handles("Reset")
    def reset(self, request: Payload) -> Payload:
        self.station.maintenance.reset(request["type"] + "Reset")
        return {"status": "Accepted"}

    @handles("UnlockConnector")
    def unlock(self, request: Payload) -> Payload:
        connectors = self.station.select(request["connectorId"] or -1)
        for connector in connectors:
            connector.stop("UnlockCommand")
        return {"status": "Unlocked" if connectors else "NotSupported"}

    @handles("ChangeAvailability")
    def change_availability(self, request: Payload) -> Payload:
        operative = request["type"] == "Operative"
        status = self.station.maintenance.change_availability(request["connectorId"], operative=operative)
        if request["connectorId"] == 0:
            self.report_own_status()
        return {"status": status}

    @handles("TriggerMessage")
    def trigger(self, request: Payload) -> Payload:
        station, connector_id = self.station, request.get("connectorId")
        connectors = station.select(connector_id or 0)
        match request["requestedMessage"]:
            case "StatusNotification" | "MeterValues" if not connectors:
                return {"status": "Rejected"}
            case "StatusNotification" if connector_id == 0:
                self.report_own_status()
            case "StatusNotification":
                self.report_status(connector_id or 0)
            case "MeterValues":
                for connector in connectors:
                    self.report_sample(connector, "Trigger")
            case "BootNotification":
                station.send_boot(triggered=True)
            case "Heartbeat":
                station.send_heartbeat()
            case "FirmwareStatusNotification":
                self.report_firmware(station.maintenance.firmware_status)
            case _:
                self.report_upload(station.maintenance.upload_status)
        return {"status": "Accepted"}

    @handles("GetLocalListVersion")
    def local_list_version(self, _: Payload) -> Payload:
        if not self.station.settings.enabled("LocalAuthListEnabled"):
            return {"listVersion": -1}
        return {"listVersion": self.station.local_list.version if self.station.local_list else 0}

    @handles("SendLocalList")
    def update_local_list(self, request: Payload) -> Payload:
        if not self.station.settings.enabled("LocalAuthListEnabled"):
            return {"status": "NotSupported"}
        entries = [_listed(entry) for entry in request.get("localAuthorizationList", ())]
        full = request["updateType"] == "Full"
        return {"status": self.station.authorization.update_list(request["listVersion"], entries, full=full)}

    @handles("ReserveNow")
    def reserve(self, request: Payload) -> Payload:
        access, expiry = self.station.authorization, parse_time(request["expiryDate"])
        return {"status": access.reserve(request["connectorId"], request["reservationId"], request["idTag"], expiry)}

    @handles("UpdateFirmware")
    def update_firmware(self, request: Payload) -> Payload:
        self.station.maintenance.update_firmware(parse_time(request["retrieveDate"]))
        return {}

    @handles("GetDiagnostics")
    def upload_diagnostics(self, _: Payload) -> Payload:
        return {"fileName": self.station.maintenance.upload_log()}


def _listed(entry: Payload) -> LocalListItem:
    info = entry.get("idTagInfo", {})
    expires_at = parse_time(info["expiryDate"]) if "expiryDate" in info else math.inf
    return LocalListItem(entry["idTag"], None, info.get("status"), expires_at)
