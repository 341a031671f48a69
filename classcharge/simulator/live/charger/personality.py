"""How a make of charger departs from the specifications. The built-in personalities are in personalities.toml."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal, Self

from pydantic import Field, model_validator

from classcharge.config.section import Section
from classcharge.errors import InputError
from classcharge.simulator.live.charger.keys import BY_WIRE_NAME, is_well_formed

Version = Literal["1.6", "2.0.1"]
ProfilePurpose = Literal["max", "default", "tx"]
ProfileKind = Literal["Absolute", "Recurring", "Relative"]
Unit = Literal["A", "W"]
StartPoint = Literal["PowerPathClosed", "EVConnected", "EnergyTransfer"]


class Personality(Section):
    """The defaults are a charger that follows the specifications."""

    about: str = "Follows the specifications."
    vendor: str = "classcharge"
    model: str = "standard"
    serial_number: str | None = None
    """In place of its id."""
    version: Version | None = None
    """The only one that it speaks."""

    # The connection
    path: str = "/{id}"
    """What it appends to the central system's URL."""
    subprotocols: tuple[str, ...] | None = None
    """What it offers in place of its own version."""
    hex_password: bool = False
    """It sends the hexadecimal text of its password."""
    omits_connection_header: bool = False
    """Its upgrade request has no `Connection` header."""
    reconnect_after_s: float = 0
    status_on_reconnect: bool = True
    reboots_on_early_command: bool = False
    """A command that comes before the reply to its BootNotification makes it start again."""
    one_message_id: bool = False
    vendor_messages: bool = False
    """It sends DataTransfer and SecurityEventNotification unasked."""

    # Settings, by their 1.6 keys and as 2.0.1's `Component.Variable` or `Component.Variable.Instance`
    settings: dict[str, str] = Field(default_factory=dict)
    """The values that it is shipped with. Each OCPP version reads its own names."""
    unknown_settings: tuple[str, ...] = ()
    """Those that it does not have. A switch among them is off."""

    # Commands
    unanswered: tuple[str, ...] = ()
    """Actions that it neither carries out nor answers."""
    unsupported: tuple[str, ...] = ()
    """Actions that it answers with the CALLERROR NotSupported."""
    max_keys: int | None = None
    """A GetConfiguration or GetVariables that names more keys gets a CALLERROR."""
    hides_stack_level: bool = False
    """Its highest stack level is an unknown key."""
    strict_until_accepted: bool = False
    """It takes no command before the boot reply or once rejected. Pending on 2.0.1, only variables and triggers."""
    needs_evse: bool = False
    """On 2.0.1 it rejects a remote start without an EVSE, and a status trigger without an EVSE and its connector."""
    triggers_aligned_data: bool = False
    """On 2.0.1 triggered MeterValues have the clock-aligned measurands."""

    # Meter values and transactions
    timestamps: Literal["utc", "no zone", "short offset"] = "utc"
    syncs_clock: bool = True
    """If not, its clock starts at 1970."""
    measurands: tuple[str, ...] | None = None
    """All that it sends, whatever it has agreed to."""
    max_measurands: int = 12
    reboots_on_long_list: bool = False
    """It accepts more than `max_measurands`, and crashes."""
    phase_suffixes: bool = False
    """Currents must be asked for as Current.Import.L1 and so on."""
    min_sample_interval_s: int = 1
    kilo_units: bool = False
    kwh_labelled_wh: bool = False
    phase_names: tuple[str, str, str] = ("L1", "L2", "L3")
    power: Literal["total", "phases", "both"] = "total"
    numeric_values: bool = False
    """Its 1.6 samples are JSON numbers."""
    empty_samples: bool = False
    constant_offer: bool = False
    """Current.Offered is always its rating."""
    current_as_export: bool = False
    """It labels its current Current.Export."""
    zero_power: bool = False
    """Its samples of current and power are always 0."""
    register_interval_s: float = 0
    """The register in its samples moves only this often. The start and the stop are exact."""
    sample_offset_wh: int = 0
    """The register in its samples is this far above the one in its start and stop."""
    register_restarts: bool = False
    """Its energy register starts each transaction at 0."""
    signs: Literal["text", "hex", "json"] | None = None
    """Its meters sign the begin, the end and clock-aligned samples in OCMF. On 1.6 they are sent in this encoding."""
    repeats_transactions: bool = False
    """It sends each start and stop twice."""
    counts_unanswered_attempts: bool = False
    """A transaction message that gets no reply has used one of its attempts, like one that gets an error."""
    sends_stop: bool = True
    drops_every_nth_event: int = 0
    """On 2.0.1 each event of a transaction at such a position is lost, if it is an update without a token."""
    sparse_events: bool = False
    """On 2.0.1 it names the EVSE only in a transaction's first event, and the token only in the second."""
    restarts_after_remote_stop: bool = True
    stops_on_zero: bool = False
    """It ends a transaction that has been offered current, where others would pause it."""
    start_point: StartPoint = "PowerPathClosed"
    """Its TxStartPoint on 2.0.1, until the central system sets another."""
    fixed_start_point: bool = False
    """TxStartPoint is read-only."""

    # Profiles that it refuses
    purposes: tuple[ProfilePurpose, ...] = ("max", "default", "tx")
    kinds: tuple[ProfileKind, ...] = ("Absolute", "Recurring", "Relative")
    units: tuple[Unit, ...] = ("A", "W")
    max_stack_level: int = 8
    advertised_stack_level: int | None = None
    max_periods: int = 48
    max_profiles: int = 10
    """For each connector."""
    whole_limits: bool = False
    needs_start_schedule: bool = False
    """On 1.6, as on 2.0.1, only a Relative profile may lack a start, and the station maximum may not be Relative."""
    checks_supply_phases: bool = False
    """On 2.0.1 it rejects more phases than it has. If it has under three, it ignores a profile that gives no number."""
    min_write_interval_s: float = 0
    refuses_with_error: bool = False
    """It answers CALLERROR in place of Rejected."""

    # How it stores and reports profiles
    copies_default_to_connectors: bool = False
    """On 1.6 a default for connector 0 is stored on each connector, so clearing connector 0 leaves it."""
    composite_default_a: float | None = None
    """Its composite schedule ignores its rating, and has this limit where no profile applies."""

    # Profiles that it accepts and does not keep to
    ignores_limits: bool = False
    ignored_units: tuple[Unit, ...] = ()
    ignores_number_phases: bool = False
    """It divides a limit in watts by all wired phases."""
    ignores_duration: bool = False
    ignores_valid_to: bool = False
    ignores_later_periods: bool = False
    expires_only_online: bool = False
    ignores_first_limit_after_pause: bool = False
    default_waits_for_next_transaction: bool = False
    loses_limit_offline: bool = False
    loses_limit_on_reboot: bool = False
    loses_time_on_reboot: bool = False
    """Until a central system has answered its boot, it applies no profile that has a start."""
    spike_s: float = 0
    """For this long after each new TxProfile it offers its rating."""
    rounds_up: bool = False
    """It offers 6 A for any limit below that, 0 A included."""
    reaction_s: float = 0
    """Added to the time that cars take to follow an offer."""

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        for name in (*self.settings, *self.unknown_settings):
            if name not in BY_WIRE_NAME:
                raise ValueError(f"{name!r} is not a setting; choose from {', '.join(BY_WIRE_NAME)}")
        for name, value in self.settings.items():
            if not is_well_formed(BY_WIRE_NAME[name], value):
                raise ValueError(f"{name} needs a value such as {BY_WIRE_NAME[name].default!r}, not {value!r}")
        return self

    def __hash__(self) -> int:
        """Pydantic's own would fail on `settings`."""
        return hash((self.vendor, self.model))


@cache
def personalities() -> dict[str, Personality]:
    """The built-in ones by name, which is also the model that each reports."""
    tables = tomllib.loads(files(__package__).joinpath("personalities.toml").read_text(encoding="utf-8"))
    return {name: Personality(**{"model": name} | table) for name, table in tables.items()}


def find_personality(wanted: str | Personality) -> Personality:
    if isinstance(wanted, Personality):
        return wanted
    if wanted not in personalities():
        raise InputError(f"{wanted!r} is not a personality; choose from {', '.join(personalities())}")
    return personalities()[wanted]
