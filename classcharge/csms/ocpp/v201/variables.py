"""The device model as flat keys: `Component[instance]@evse:connector.Variable[instance]`."""

import re
from dataclasses import replace

from classcharge.csms.contract import commands
from classcharge.csms.contract.commands import Result
from classcharge.csms.ocpp.caller import Caller
from classcharge.csms.ocpp.rpc.messages import Payload, present
from classcharge.errors import InputError

_KEY = re.compile(r"([^.@\[]+)(?:\[([^\]]+)\])?(?:@([0-9]{1,9})(?::([0-9]{1,9}))?)?\.([^\[]+)(?:\[([^\]]+)\])?")


def key_of(item: Payload) -> str:
    component, evse = item["component"], item["component"].get("evse")
    place = f"@{evse['id']}" if evse else ""
    if evse and "connectorId" in evse:
        place += f":{evse['connectorId']}"
    return f"{_named(component)}{place}.{_named(item['variable'])}"


async def get_configuration(call: Caller, command: commands.GetConfiguration) -> Result:
    if not command.keys:
        return await _get_all(call)
    result = await call("GetVariables", getVariableData=[_address(key) for key in command.keys])
    if result.outcome != "accepted":
        return result
    items = result.data["getVariableResult"]
    values = {key_of(item): item.get("attributeValue") for item in items if item["attributeStatus"] == "Accepted"}
    unknown = [key_of(item) for item in items if item["attributeStatus"] != "Accepted"]
    return replace(result, data={"values": values, "read_only": [], "unknown": unknown})


async def change_configuration(call: Caller, command: commands.ChangeConfiguration) -> Result:
    return await call("SetVariables", setVariableData=[{**_address(command.key), "attributeValue": command.value}])


async def change_password(call: Caller, command: commands.ChangePassword) -> Result:
    if not re.fullmatch(r"[A-Za-z0-9*\-_=:+|@.]{16,40}", command.password):
        raise InputError("an OCPP 2.0.1 password is 16 to 40 letters, digits or signs from *-_=:+|@.")
    change = commands.ChangeConfiguration(key="SecurityCtrlr.BasicAuthPassword", value=command.password)
    return await change_configuration(call, change)


async def _get_all(call: Caller) -> Result:
    result = await call("GetBaseReport", requestId=call.request_id(), reportBase="FullInventory")
    if "parts" not in result.data:
        return result
    actual = {
        key_of(item): attribute
        for part in result.data["parts"]
        for item in part.get("reportData", ())
        for attribute in item["variableAttribute"]
        if attribute.get("type", "Actual") == "Actual"
    }
    data = {
        "values": {key: attribute.get("value") for key, attribute in actual.items()},
        "read_only": [key for key, attribute in actual.items() if attribute.get("mutability") == "ReadOnly"],
        "unknown": [],
    }
    return replace(result, data=data)


def _named(part: Payload) -> str:
    return f"{part['name']}[{part['instance']}]" if "instance" in part else str(part["name"])


def _address(key: str) -> Payload:
    found = _KEY.fullmatch(key)
    if found is None:
        raise InputError(f"{key!r} is not an OCPP 2.0.1 key; write Component.Variable, such as AuthCtrlr.Enabled")
    component, component_instance, evse_id, connector_id, variable, variable_instance = found.groups()
    evse = evse_id and present(id=int(evse_id), connectorId=connector_id and int(connector_id))
    return {
        "component": present(name=component, instance=component_instance, evse=evse),
        "variable": present(name=variable, instance=variable_instance),
    }
