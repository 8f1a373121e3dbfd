"""Settings that are valid, but most likely not meant: they overload the wiring or stop charging."""

from collections.abc import Iterator

from controller.config.transformer import TransformerConfig

_ABOVE_THE_FUSE = 1.5
_LIKELY_WATTS_KW = 3000.0
_LIKELY_LINE_VOLTAGE = 340.0


def transformer_warnings(site: TransformerConfig, highest_base_kw: float) -> list[str]:
    """`highest_base_kw` is the peak of its configured base load."""
    found = (
        *_of_ratings(site),
        *_of_meters(site, highest_base_kw),
        *_of_room(site, highest_base_kw),
    )
    return [f"{site.id}: {each}" for each in found]


def _fused_kw(site: TransformerConfig) -> float | None:
    return site.max_current_a and 3 * site.phase_voltage * site.max_current_a / 1000


def _of_ratings(site: TransformerConfig) -> Iterator[str]:
    fused_kw, watts = _fused_kw(site), f"; is it {site.capacity_kw / 1000:g} kW, given in watts?"
    is_like_watts = site.capacity_kw >= _LIKELY_WATTS_KW
    if fused_kw and site.capacity_kw > _ABOVE_THE_FUSE * fused_kw:
        yield (
            f"capacity_kw is {site.capacity_kw:g}, but a fuse of {site.max_current_a:g} A carries "
            f"at most {fused_kw:.1f} kW{watts if is_like_watts else '; correct one of the two'}"
        )
    elif not fused_kw and is_like_watts:
        yield f"capacity_kw is {site.capacity_kw:g}, with no max_current_a to confirm it{watts}"
    if site.neutral and site.voltage >= _LIKELY_LINE_VOLTAGE:
        yield (
            f"voltage is {site.voltage:g}, but is meant from phase to neutral; if that is between "
            f"two phases, write {site.voltage / 3**0.5:.0f}, or the cars' currents are misjudged"
        )
    for charger in site.charger if site.neutral else ():
        if len(charger.phases) == 2 and charger.voltage == site.voltage:
            yield (
                f"{charger.id} has {site.voltage:g} V between two phases, the same as "
                "to the neutral; if the supply has none, set neutral = false"
            )
            break


def _of_meters(site: TransformerConfig, base_kw: float) -> Iterator[str]:
    if site.metered and site.meter is None and "metered" not in site.model_fields_set:
        effect = (
            f"the cars get {site.blind_limit_kw:g} kW" if site.blind_limit_kw else "no car charges"
        )
        yield (
            f"a meter is expected and none is configured, so {effect} until a native `load` "
            "message comes. Add [transformer.meter]; or set metered = false if there is no meter, "
            "or metered = true if it sends native messages"
        )
    room_kw = min(site.capacity_kw, _fused_kw(site) or site.capacity_kw) - max(base_kw, 0.0)
    if site.blind_limit_kw > max(room_kw, 0.0) + 1e-6:
        yield (
            f"blind_limit_kw is {site.blind_limit_kw:g}, but the other load leaves only "
            f"{max(room_kw, 0.0):.1f} kW; while the meter or the daemon is silent, the cars can "
            "overload the supply. Lower it"
        )
    for circuit in site.circuit:
        if circuit.blind_current_a > max(circuit.max_current_a - circuit.base_current_a, 0.0):
            yield (
                f"circuit {circuit.id}: blind_current_a and base_current_a add up to more than "
                "max_current_a; while its meter is silent, the cars can overload it. Lower it"
            )


def _of_room(site: TransformerConfig, base_kw: float) -> Iterator[str]:
    room_kw = site.capacity_kw - (0.0 if site.metered else base_kw)
    if room_kw <= 0 and isinstance(site.base_load, float | int):
        yield "base_load takes all of capacity_kw and there is no meter, so no car charges"
        return
    for charger in site.charger:
        rooms_a = {"the main fuse": site.max_current_a} | {
            f"circuit {each.id}": each.max_current_a - each.base_current_a * (not each.has_meter)
            for each in site.circuits_above(charger.circuit)
        }
        for name, room_a in rooms_a.items():
            if room_a is not None and room_a < charger.min_current_a:
                yield (
                    f"charger {charger.id} needs {charger.min_current_a} A, and {name} leaves "
                    f"{max(room_a, 0):g} A, so it never charges"
                )
