"""An emulated OCPP station's configuration keys (1.6) and variables (2.0.1)."""

from simulators.emulators.ocpp_hardware import ENERGY, Payload, Quirks


class Settings:
    def __init__(self, quirks: Quirks) -> None:
        self.measurands = [ENERGY]
        self.interval_s = quirks.fixed_interval_s or 900.0
        self._quirks = quirks
        self._written = (self.measurands, self.interval_s)

    def reboot(self) -> None:
        self.measurands, self.interval_s = self._written

    def answer(self, action: str, request: Payload) -> Payload | None:
        """None for a command that is not about settings, or that the station does not have."""
        match action:
            case "GetConfiguration" if self._quirks.tells_configuration:
                known = [key for key in request["key"] if self._value(key)]
                rows = [{"key": k, "readonly": True, "value": self._value(k)} for k in known]
                return {"configurationKey": rows}
            case "GetVariables" if self._quirks.tells_configuration:
                (item,) = request["getVariableData"]
                value = self._value(item["variable"]["name"])
                status = {"attributeStatus": "Accepted" if value else "UnknownVariable"}
                return {"getVariableResult": [item | status | {"attributeValue": value}]}
            case "ChangeConfiguration":
                return {"status": self._change(request["key"], request["value"])}
            case "SetVariables":
                (item,) = request["setVariableData"]
                outcome = self._change(item["variable"]["name"], item["attributeValue"])
                names = {key: item[key] for key in ("component", "variable")}
                return {"setVariableResult": [names | {"attributeStatus": outcome}]}
        return None

    def _value(self, key: str) -> str:
        quirks = self._quirks
        match key:
            case "ChargingScheduleAllowedChargingRateUnit":
                return "Current" if quirks.unit == "A" else "Power"
            case "RateUnit":
                return quirks.unit
            case "ChargeProfileMaxStackLevel" | "ProfileStackLevel":
                return str(quirks.max_stack_level)
            case "ChargingScheduleMaxPeriods" | "PeriodsPerSchedule":
                return str(quirks.max_periods)
        return ""

    def _change(self, key: str, value: str) -> str:
        (measurands, interval_s), quirks = self._written, self._quirks
        is_interval = key in ("MeterValueSampleInterval", "TxUpdatedInterval")
        is_list = key in ("MeterValuesSampledData", "TxUpdatedMeasurands")
        if is_interval and quirks.fixed_interval_s is None:
            self._written = (measurands, float(value))
        # One measurand that it does not have makes a station refuse the whole list.
        elif is_list and set(value.split(",")) <= set(quirks.measurands):
            self._written = (value.split(","), interval_s)
        else:
            return "Rejected"
        if quirks.settings_need_reboot:
            return "RebootRequired"
        self.reboot()
        return "Accepted"
