"""How an OCPP 2.0.1 charger answers the central system."""

import math
from functools import partial

from classcharge.simulator.live.charger.both_versions import present
from classcharge.simulator.live.charger.endpoint import CallRefusedError, handles
from classcharge.simulator.live.charger.keys import KEYS, LIST_CAPACITY, PASSWORD
from classcharge.simulator.live.charger.local_list import LocalListItem
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.settings import Settings
from classcharge.simulator.live.charger.state import Start
from classcharge.simulator.live.charger.times import parse_time
from classcharge.simulator.live.charger.v201 import Reports201

_VARIABLES = {key.variable.lower(): name for name, key in KEYS.items() if key.variable and name != LIST_CAPACITY}
_COMPONENTS = {variable.partition(".")[0] for variable in _VARIABLES}
_ANSWERED_WHILE_PENDING = (
    "GetBaseReport",
    "GetVariables",
    "SetVariables",
    "TriggerMessage",
    "RequestStartTransaction",
    "RequestStopTransaction",
)


class Ocpp201(Reports201):
    def check_registration(self, action: str, payload: Payload) -> None:
        station = self.station
        if station.registered or not station.personality.strict_until_accepted:
            return
        asks_for_boot = payload.get("requestedMessage") == "BootNotification"
        if not (action in _ANSWERED_WHILE_PENDING if station.pending else asks_for_boot):
            raise CallRefusedError("SecurityError", f"{action} is not taken before the boot is accepted")

    @handles("SetChargingProfile")
    def set_profile(self, request: Payload) -> Payload:
        reason = self.install(request["chargingProfile"], request["evseId"])
        return {"status": "Rejected", "statusInfo": {"reasonCode": reason}} if reason else {"status": "Accepted"}

    @handles("ClearChargingProfile")
    def clear_profiles(self, request: Payload) -> Payload:
        criteria = request.get("chargingProfileCriteria", {})
        return self.clear(request.get("chargingProfileId"), criteria.get("evseId"), criteria)

    @handles("GetChargingProfiles")
    def report_profiles(self, request: Payload) -> Payload:
        wanted, by_evse = request["chargingProfile"], dict[int, list[Payload]]()
        ids, purpose = wanted.get("chargingProfileId", ()), wanted.get("chargingProfilePurpose", "")
        evse_id, level = request.get("evseId"), wanted.get("stackLevel")
        for profile in self.station.smart_charging.matching(ids, evse_id, purpose, level):
            if not profile.forgotten and "CSO" in wanted.get("chargingLimitSource", ["CSO"]):
                by_evse.setdefault(profile.connector_id, []).append(profile.payload)
        for number, (evse_id, profiles) in enumerate(by_evse.items(), start=1):
            report = {"requestId": request["requestId"], "chargingLimitSource": "CSO", "tbc": number < len(by_evse)}
            self.post("ReportChargingProfiles", report | {"evseId": evse_id, "chargingProfile": profiles})
        return {"status": "Accepted" if by_evse else "NoProfiles"}

    @handles("GetCompositeSchedule")
    def composite_schedule(self, request: Payload) -> Payload:
        if (schedule := self.composite(request["evseId"], request)) is None:
            return {"status": "Rejected"}
        schedule |= {"evseId": request["evseId"], "scheduleStart": self.station.timestamp()}
        return {"status": "Accepted", "schedule": schedule}

    @handles("GetVariables")
    def get_variables(self, request: Payload) -> Payload:
        self.check_key_count(request["getVariableData"])
        self.check_frame_size("GetVariablesBytes")
        results = []
        for asked in request["getVariableData"]:
            key, status = _find(asked, self.station.settings)
            value = None if key in (None, PASSWORD) else self.station.settings[str(key)]
            results.append(_result(asked, "Rejected" if key == PASSWORD else status) | present(attributeValue=value))
        return {"getVariableResult": results}

    @handles("SetVariables")
    def set_variables(self, request: Payload) -> Payload:
        self.check_item_count(request["setVariableData"], self.station.settings.number("SetVariablesItems"))
        self.check_frame_size("SetVariablesBytes")
        results = []
        for asked in request["setVariableData"]:
            key, status = _find(asked, self.station.settings)
            if key is not None and not self.station.settings.change(key, asked["attributeValue"]):
                status = "Rejected"
            results.append(_result(asked, status))
        return {"setVariableResult": results}

    @handles("GetBaseReport")
    def report_variables(self, request: Payload) -> Payload:
        report = {"requestId": request["requestId"], "generatedAt": self.station.timestamp(), "seqNo": 0}
        keys = filter(self.station.settings.has, _VARIABLES.values())
        self.post("NotifyReport", report | {"reportData": [self._described(key) for key in keys]})
        return {"status": "Accepted"}

    @handles("RequestStartTransaction")
    def start_remotely(self, request: Payload) -> Payload:
        if self.station.personality.needs_evse and not request.get("evseId"):
            return {"status": "Rejected"}
        start = Start(request["idToken"]["idToken"], request["remoteStartId"], request.get("chargingProfile"))
        return {"status": self.station.authorization.start_remotely(request.get("evseId", 0), start)}

    @handles("RequestStopTransaction")
    def stop_remotely(self, request: Payload) -> Payload:
        return {"status": self.station.authorization.stop_remotely(request["transactionId"])}

    @handles("GetTransactionStatus")
    def transaction_status(self, request: Payload) -> Payload:
        asked = request.get("transactionId")
        ongoing = None if asked is None else self.station.authorization.charging(asked) is not None
        waiting = {each["transactionInfo"]["transactionId"] for each in self.station.outbox.waiting("TransactionEvent")}
        return present(ongoingIndicator=ongoing, messagesInQueue=bool(waiting) if asked is None else asked in waiting)

    @handles("CostUpdated")
    def update_cost(self, request: Payload) -> Payload:
        connector = self.station.authorization.charging(request["transactionId"])
        if connector is not None and connector.transaction is not None:
            self.show_cost(connector.transaction, request)
        return {}

    @handles("Reset")
    def reset(self, request: Payload) -> Payload:
        maintenance = self.station.maintenance
        if request.get("evseId"):
            return {"status": "Rejected"}
        if request["type"] == "OnIdle" and maintenance.busy:
            maintenance.once_idle(partial(maintenance.reset, "HardReset"))
            return {"status": "Scheduled"}
        maintenance.reset("HardReset")
        return {"status": "Accepted"}

    @handles("UnlockConnector")
    def unlock(self, request: Payload) -> Payload:
        connectors = self.station.select(request["evseId"] or -1)
        if not connectors or request["connectorId"] != 1:
            return {"status": "UnknownConnector"}
        return {"status": "OngoingAuthorizedTransaction" if connectors[0].authorized else "Unlocked"}

    @handles("ChangeAvailability")
    def change_availability(self, request: Payload) -> Payload:
        evse_id, operative = request.get("evse", {"id": 0})["id"], request["operationalStatus"] == "Operative"
        return {"status": self.station.maintenance.change_availability(evse_id, operative=operative)}

    @handles("TriggerMessage")
    def trigger(self, request: Payload) -> Payload:
        station, evse_id = self.station, request.get("evse", {"id": 0})["id"]
        connectors = station.select(evse_id)
        running = [(connector, connector.transaction) for connector in connectors if connector.transaction]
        named = bool(evse_id) and request["evse"].get("connectorId") == 1
        match request["requestedMessage"]:
            case "StatusNotification" if connectors and (named or not station.personality.needs_evse):
                self.report_status(evse_id)
            case "MeterValues" if connectors:
                for connector in connectors:
                    self.report_sample(connector, "Trigger")
            case "TransactionEvent" if running:
                for connector, transaction in running:
                    self.report_state(connector, transaction, "Trigger")
            case "BootNotification" if not station.registered:
                station.send_boot(triggered=True)
            case "Heartbeat":
                station.send_heartbeat()
            case "FirmwareStatusNotification":
                self.report_firmware(station.maintenance.firmware_status)
            case "LogStatusNotification":
                self.report_upload(station.maintenance.upload_status)
            case "StatusNotification" | "MeterValues" | "TransactionEvent" | "BootNotification":
                return {"status": "Rejected"}
            case _:
                return {"status": "NotImplemented"}
        return {"status": "Accepted"}

    @handles("GetLocalListVersion")
    def local_list_version(self, _: Payload) -> Payload:
        enabled = self.station.settings.enabled("LocalAuthListEnabled")
        return {"versionNumber": self.station.local_list.version if enabled else 0}

    @handles("SendLocalList")
    def update_local_list(self, request: Payload) -> Payload:
        self.check_frame_size("LocalListBytes")
        if request["versionNumber"] <= 0 or not self.station.settings.enabled("LocalAuthListEnabled"):
            return {"status": "Failed"}
        entries = [_listed(entry) for entry in request.get("localAuthorizationList", ())]
        full = request["updateType"] == "Full"
        return {"status": self.station.authorization.update_list(request["versionNumber"], entries, full=full)}

    @handles("ReserveNow")
    def reserve(self, request: Payload) -> Payload:
        token, expiry = request["idToken"]["idToken"], parse_time(request["expiryDateTime"])
        return {"status": self.station.authorization.reserve(request.get("evseId", 0), request["id"], token, expiry)}

    @handles("UpdateFirmware")
    def update_firmware(self, request: Payload) -> Payload:
        retrieve_at = parse_time(request["firmware"]["retrieveDateTime"])
        self.station.maintenance.update_firmware(retrieve_at, request["requestId"])
        return {"status": "Accepted"}

    @handles("GetLog")
    def upload_log(self, request: Payload) -> Payload:
        return {"status": "Accepted", "filename": self.station.maintenance.upload_log(request["requestId"])}

    def _described(self, key: str) -> Payload:
        component, name, *instance = KEYS[key].variable.split(".")
        if key == PASSWORD:
            attribute = {"mutability": "WriteOnly"}
        else:
            mutability = "ReadWrite" if self.station.settings.writable(key) else "ReadOnly"
            attribute = {"mutability": mutability, "value": self.station.settings[key]}
        variable = present(name=name, instance=instance[0] if instance else None)
        described: Payload = {"component": {"name": component}, "variable": variable, "variableAttribute": [attribute]}
        if key == "LocalListEntries":
            most = self.station.settings.number(LIST_CAPACITY)
            described["variableCharacteristics"] = {
                "dataType": "integer",
                "maxLimit": most,
                "supportsMonitoring": False,
            }
        return described


def _listed(entry: Payload) -> LocalListItem:
    token, info = entry["idToken"], entry.get("idTokenInfo", {})
    expires_at = parse_time(info["cacheExpiryDateTime"]) if "cacheExpiryDateTime" in info else math.inf
    return LocalListItem(token["idToken"], token["type"], info.get("status"), expires_at)


def _find(asked: Payload, settings: Settings) -> tuple[str | None, str]:
    """The key that a request names, if any, and the status that says so."""
    component, variable = asked["component"]["name"].lower(), asked["variable"]
    key = _VARIABLES.get(".".join(filter(None, (component, variable["name"], variable.get("instance")))).lower())
    if key is None or not settings.has(key):
        return None, "UnknownVariable" if component in _COMPONENTS else "UnknownComponent"
    if asked.get("attributeType", "Actual") != "Actual":
        return None, "NotSupportedAttributeType"
    return key, "Accepted"


def _result(asked: Payload, status: str) -> Payload:
    named = {field: asked[field] for field in ("component", "variable", "attributeType") if field in asked}
    return named | {"attributeStatus": status}
