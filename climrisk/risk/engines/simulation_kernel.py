"""The simulation's compiled loops that step through a season, and add up its shortfalls.

Start from `simulate_season`, at the end. Compiling takes seconds, so they allocate nothing, each
step takes only the arrays that it reads, and a system with no links has None for its `network`,
which leaves the flows out.
"""

import math

import numba
import numpy as np

from climrisk.compiling import cached, inner_loop
from climrisk.risk.engines import (
    dispatch_kernel,
    draws_kernel,
    flow_kernel,
    outages,
    simulation_arrays,
)
from climrisk.risk.engines.dispatch_kernel import (
    AFTER,
    AMPLE,
    AVAILABILITY,
    BEFORE,
    CHARGE,
    DAY,
    DEFICIT,
    ENERGY,
    HELD,
    HOURS_KEPT,
    LEFT,
    MTTR,
    OFFER,
    OUTPUT,
    POWER,
    RESPONSE,
    SPILLED,
    SPILLING,
    START,
    STORED,
    STREAM,
    SUPPLY,
    TIERS,
    WORKS,
    dispatch,
    find_spare_plant,
    held_mwh,
    supply_mw,
)
from climrisk.risk.engines.draws_kernel import (
    choose,
    draw,
    draw_uniform,
    is_working,
    sample_capacity,
    sample_residuals,
)
from climrisk.risk.engines.flow_kernel import (
    LEVEL,
    REST,
    SPARE,
    TIE_MW,
    UNMET,
    WEIGHT,
    copy_into,
    split_shortfall,
)
from climrisk.risk.engines.outages import Chains
from climrisk.risk.engines.residuals import Autoregression
from climrisk.risk.engines.simulation_arrays import (
    BINS_A_DECADE,
    SMALLEST_EVENT_MWH,
    Cells,
    Found,
    Network,
    Sample,
    Scratch,
    Season,
)

# The units of area 0 take the streams from 0 up. Each other area has one from the third down.
_DEMAND_STREAM, _EQUIPMENT_STREAM, _AREA_STREAM = -1, -2, -2

# What is remembered of a subject: the last short hour, the event's depth, and the last day that was
# short, that was short before storage in its worst hour, and that counted.
_LAST_HOUR, _DEPTH, _SHORT_DAY, _RISKY_DAY, _COUNTED_DAY = range(5)

# Under `share`, a large reserve can leave an area short of more than its demand.
_ANY_RATIO = 1e30


# An hour.


@inner_loop
def _ready_stores(
    key: np.uint64,
    equipment: np.ndarray,
    stores: np.ndarray,
    spans: np.ndarray,
    inflow: np.ndarray,
    season: Season,
    hour: int,
    state: np.ndarray,
    work: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Renew daily limits, add inflow, and note what each store, and each area's, could give."""
    own_day, first_hour, streams = season.own_day, season.first_hour, season.stream
    for area in range(len(spans)):
        own_hour = max(hour - first_hour[area], 0)
        for tier in range(TIERS):
            work[SUPPLY + tier, area] = 0.0
        if own_hour == 0:
            # Whatever they did while only its neighbours were in season, they start it as stated.
            _start_stores(stores, spans[area, 0], spans[area, 2], state)
            energy[area].fill(0.0)
        for store in range(spans[area, 0], spans[area, 2]):
            power, is_daily = stores[store, POWER], store >= spans[area, 1]
            if is_daily and state[store, DAY] != own_day[area, hour]:
                state[store, DAY] = own_day[area, hour]
                state[store, LEFT] = stores[store, ENERGY] / power
            state[store, LEFT] += inflow[store, min(hour, inflow.shape[1] - 1)] / power
            up, mttr = stores[store, AVAILABILITY], stores[store, MTTR]
            works = True
            if up < 1:
                stream = draw(draw(key, -1 - streams[area]), int(stores[store, STREAM]))
                works = is_working(stream, equipment, store, up, mttr, own_hour)
            state[store, WORKS] = works
            _make_offers(stores, state, store, is_daily)
            for tier in range(TIERS):
                work[SUPPLY + tier, area] += state[store, OFFER + tier]


@inner_loop
def _make_offers(stores: np.ndarray, state: np.ndarray, store: int, is_daily: bool) -> None:
    held = state[store, LEFT] * stores[store, POWER]
    most = min(held, stores[store, POWER]) if state[store, WORKS] else 0.0
    # A full store may seem a trace over full.
    spilling = min(held - stores[store, ENERGY], most)
    spilling = spilling if spilling > TIE_MW / 100 else 0.0
    ample = min(held - HOURS_KEPT * stores[store, POWER], most) - spilling
    ample = ample if ample > TIE_MW / 100 and not is_daily else 0.0
    rest = most - spilling - ample
    state[store, OFFER + SPILLING] = spilling
    state[store, OFFER + AMPLE] = ample
    state[store, OFFER + STORED] = 0.0 if is_daily else rest
    state[store, OFFER + RESPONSE] = rest if is_daily else 0.0


@inner_loop
def _ready_links(
    key: np.uint64,
    equipment: np.ndarray,
    links: np.ndarray,
    first_hour: np.ndarray,
    hour: int,
    network: Network,
) -> None:
    """Set each arc's limit from the poles that work."""
    arcs, limits = network.arcs, network.limits
    for link in range(len(links)):
        poles, up, mttr = int(links[link, 2]), links[link, 3], links[link, 4]
        start, end = arcs[0, 2 * link], arcs[1, 2 * link]
        own_hour = max(hour - min(first_hour[start], first_hour[end]), 0)
        for pole in range(poles if up < 1 else 0):
            slot = network.first_slot + pole * len(links) + link
            stream = draw(draw(key, int(links[link, 5])), pole)
            poles -= not is_working(stream, equipment, slot, up, mttr, own_hour)
        limits[2 * link], limits[2 * link + 1] = poles * links[link, 0], poles * links[link, 1]


@inner_loop
def _find_shortfalls(
    network: Network | None,
    demand: np.ndarray,
    hour: int,
    has_stores: bool,
    is_short: bool | np.bool_,
    work: np.ndarray,
) -> bool | np.bool_:
    """Each area's shortfall `BEFORE` stores, and `AFTER` all that they could give, if any."""
    for out in range(BEFORE, AFTER + 1):
        was_short, is_short = is_short, False
        for area in range(work.shape[1]):
            rest = work[DEFICIT, area]
            if out == AFTER:
                rest -= supply_mw(work, area)
            work[REST, area] = rest
            work[out, area] = max(rest, 0.0) if was_short else 0.0
        if network is not None:
            if was_short and out == AFTER and not has_stores:
                copy_into(work[BEFORE], work[AFTER])
            elif was_short:
                for area in range(work.shape[1]):
                    is_by_demand = network.shares and demand[area, hour] > 0
                    work[WEIGHT, area] = demand[area, hour] if is_by_demand else work[out, area]
                split_shortfall(network, work, _ANY_RATIO)
                copy_into(work[UNMET], work[out])
        for area in range(work.shape[1]):
            is_short = is_short or work[out, area] > TIE_MW
    return is_short


@inner_loop
def _spill(stores: np.ndarray, state: np.ndarray, spans: np.ndarray, energy: np.ndarray) -> bool:
    """Let go what does not fit, and say whether every store that can charge is full."""
    is_full = True
    for area in range(len(spans)):
        for store in range(spans[area, 0], spans[area, 1]):
            power = stores[store, POWER]
            over = state[store, LEFT] * power - stores[store, ENERGY]
            if over > 0:
                state[store, LEFT] -= over / power
                energy[area, SPILLED] += over
            is_full = is_full and (over > -TIE_MW / 100 or not stores[store, CHARGE])
    return is_full


@inner_loop
def _tally(
    hour: int,
    work: np.ndarray,
    day_of: np.ndarray,
    counted: np.ndarray,
    counts_peaks: bool,
    marks: np.ndarray,
    totals: np.ndarray,
    days: np.ndarray,
    together: np.ndarray,
) -> None:
    """Add an hour to each subject's `SAMPLE_TOTALS`, and to the sums over samples."""
    areas, all_before, all_after = work.shape[1], 0.0, 0.0
    for subject in range(len(day_of)):
        before, unserved, day = all_before, all_after, day_of[subject, hour]
        if day < 0:
            continue
        if subject < areas:
            before, unserved = work[BEFORE, subject], work[AFTER, subject]
        if before > TIE_MW:
            all_before += before
            if hour == counted[subject, day] and not counts_peaks:
                marks[subject, _RISKY_DAY] = day
        if unserved > TIE_MW:
            all_after += unserved
            totals[subject, 1] += 1
            totals[subject, 2] += unserved
            totals[subject, 3] += marks[subject, _SHORT_DAY] != day
            if marks[subject, _LAST_HOUR] < hour - 1:
                totals[subject, 4] += 1
                marks[subject, _DEPTH] = 0.0
            totals[subject, 5] += max(unserved - marks[subject, _DEPTH], 0.0)
            marks[subject, _LAST_HOUR], marks[subject, _SHORT_DAY] = hour, day
            marks[subject, _DEPTH] = max(marks[subject, _DEPTH], unserved)
            days[subject, day, 1] += 1
            days[subject, day, 2] += unserved
            for other in range(areas if subject < areas else 0):
                is_too = work[AFTER, other] > TIE_MW and day_of[other, hour] >= 0
                together[subject, other] += is_too
        counts = marks[subject, _SHORT_DAY] == day == marks[subject, _RISKY_DAY]
        if counts and marks[subject, _COUNTED_DAY] != day:
            marks[subject, _COUNTED_DAY] = day
            totals[subject, 0] += 1
            days[subject, day, 0] += 1


# A season.


@inner_loop
def _start_stores(stores: np.ndarray, first: int, stop: int, state: np.ndarray) -> bool:
    """Fill them to their starting levels, and say whether all are full."""
    is_full = True
    for store in range(first, stop):
        state[store, DAY] = 0.0
        state[store, LEFT] = stores[store, START] * stores[store, ENERGY] / stores[store, POWER]
        is_full = is_full and stores[store, START] == 1
    return is_full


@inner_loop
def _account(
    stores: np.ndarray, state: np.ndarray, spans: np.ndarray, energy: np.ndarray, totals: np.ndarray
) -> None:
    """Set each subject's `ENERGY_TOTALS`."""
    areas = len(spans)
    for area in range(areas):
        energy[area, HELD] = held_mwh(stores, state, spans[area, 0], spans[area, 1])
        for total in range(5):
            totals[area, 6 + total] = energy[area, total]
            if len(totals) > areas:
                totals[areas, 6 + total] += energy[area, total]


@inner_loop
def _run_season(
    key: np.uint64,
    season: Season,
    network: Network | None,
    cells: Cells,
    cell: int,
    step: int,
    sample: Sample,
    scratch: Scratch,
    totals: np.ndarray,
    days: np.ndarray,
    together: np.ndarray,
    full: np.ndarray,
) -> int:
    """Add up a cell's season in one sample. List and count a lone area's deficits before storage.

    While the stores are at rest, an hour with no deficit changes nothing, and is skipped.
    """
    net, spread, counted = cells.net[cell, step], cells.spread[cell], cells.counted[cell, step]
    stores, spans = cells.stores[cell], cells.spans[cell]
    inflow, links, demand = cells.inflow[cell], cells.links[cell], cells.demand[cell]
    edges, day_of, component = season.edges, season.day_of, season.component
    first_hour, counts_peaks = season.first_hour, season.counts_peaks
    work, state, energy, equipment, marks, risky, deficits, trace = scratch
    available, noise, peak_excess = sample.available, sample.noise, cells.peak_excess
    has_stores, has_inflow = spans[-1, 2] > 0, cells.has_inflow[cell]
    last_start = season.last_start
    work.fill(0.0)
    energy.fill(0.0)
    equipment.fill(0.0)
    marks.fill(-2.0)
    is_at_rest, listed = _start_stores(stores, 0, spans[-1, 2], state) and not has_inflow, 0
    for day in range(len(risky)):
        if is_at_rest and not risky[day]:
            continue
        for hour in range(edges[day], edges[day + 1]):
            is_short = np.bool_(False)
            for area in range(len(net)):
                deficit = net[area, hour] - available[area, hour]
                if noise.size:
                    deficit += spread[area, component[area, hour]] * noise[area, hour]
                work[DEFICIT, area] = deficit
                is_short |= deficit > TIE_MW
            is_peak = counts_peaks and hour == counted[0, day]
            if is_at_rest and not (is_short or is_peak):
                continue
            if has_stores:
                _ready_stores(
                    key, equipment, stores, spans, inflow, season, hour, state, work, energy
                )
            if is_peak:
                at_peak = work[DEFICIT, 0] + peak_excess[cell, step, day]
                if at_peak - supply_mw(work, 0) > TIE_MW:
                    totals[0, 0] += 1
                    days[0, day, 0] += 1
            if network is not None:
                _ready_links(key, equipment, links, first_hour, hour, network)
            is_unserved = _find_shortfalls(network, demand, hour, has_stores, is_short, work)
            if network is not None:
                for link in range(len(links) if is_unserved else 0):
                    start, end = network.arcs[0, 2 * link], network.arcs[1, 2 * link]
                    full[link] += abs(work[LEVEL, start] - work[LEVEL, end]) > 1e-9
            if has_stores or trace.size:
                if len(day_of) == 1 and work[BEFORE, 0] > TIE_MW:
                    deficits[listed], listed = work[BEFORE, 0], listed + 1
                dispatch(network, stores, state, spans, work, energy)
                is_full = _spill(stores, state, spans, energy)
                is_at_rest = is_full and not has_inflow and hour >= last_start
            if trace.size:
                find_spare_plant(network, work)
            for area in range(len(net) if trace.size else 0):
                unserved, output = work[AFTER, area], work[OUTPUT, area]
                trace[area, hour, 0], trace[area, hour, 1] = unserved, output
                trace[area, hour, 2] = work[DEFICIT, area] + work[SPARE, area] - unserved - output
            if is_short:
                _tally(hour, work, day_of, counted, counts_peaks, marks, totals, days, together)
    if totals.shape[1] > 6:
        _account(stores, state, spans, energy, totals)
    return listed


@inner_loop
def _add_gaps(
    deficits: np.ndarray, unserved: float, power: float, bins: np.ndarray, gaps: np.ndarray
) -> None:
    """Add the energy by which the stores beat each firm capacity up to `power`, and its square."""
    step = power / (len(gaps) - 1)
    bins.fill(0.0)
    for deficit in deficits:
        node = int(min(deficit / step, len(gaps) - 1))
        bins[node, 0] += 1
        bins[node, 1] += deficit
    count = total = 0.0
    for node in range(len(gaps) - 1, -1, -1):
        count, total = count + bins[node, 0], total + bins[node, 1]
        gap = total - count * node * step - unserved
        gaps[node, 0] += gap
        gaps[node, 1] += gap * gap


@inner_loop
def _add_hours(
    trace: np.ndarray, day_of: np.ndarray, hours: np.ndarray, events: np.ndarray
) -> None:
    """Add an area's season to the sums for each hour, and to the counts of events."""
    length, size, last = 0, 0.0, events.shape[1] - 1
    for hour in range(len(trace) + 1):
        if hour < len(trace) and day_of[hour] >= 0 and trace[hour, 0] > TIE_MW:
            hours[hour, 0] += 1
            hours[hour, 1] += trace[hour, 0]
            length, size = length + 1, size + trace[hour, 0]
        elif length:
            events[0, min(length - 1, last)] += 1
            events[
                1, int(min(max(math.log10(size / SMALLEST_EVENT_MWH) * BINS_A_DECADE, 0), last))
            ] += 1
            length, size = 0, 0.0


@inner_loop
def _keep_as_worst(
    trace: np.ndarray,
    available: np.ndarray,
    noise: np.ndarray,
    spread: np.ndarray,
    component: np.ndarray,
    hours: np.ndarray,
) -> None:
    """Put an area's season in the worst sample's columns of `HOURLY`."""
    for hour in range(len(trace)):
        for series in range(3):
            hours[hour, 2 + series] = trace[hour, series]
        hours[hour, 5] = available[hour]
        hours[hour, 6] = spread[component[hour]] * noise[hour] if len(noise) else 0.0


# A batch of samples.


@inner_loop
def _lay_out_noise(
    residuals: np.ndarray,
    firsts: np.ndarray,
    season: Season,
    noise: np.ndarray,
    loudest: np.ndarray,
) -> None:
    """Give each area's hours their residuals, and note each day's greatest."""
    edges, own_day, component = season.edges, season.own_day, season.component
    for area in range(len(firsts)):
        for day in range(len(edges) - 1 if firsts[area] >= 0 else 0):
            most = -math.inf
            for hour in range(edges[day], edges[day + 1]):
                value = residuals[own_day[area, hour], firsts[area] + component[area, hour]]
                noise[area, hour], most = value, max(most, value)
            loudest[area, day] = most


@inner_loop
def _sample_fleet(
    key: np.uint64,
    chains: Chains,
    area: int,
    first_hour: int,
    configuration: np.ndarray,
    step: np.ndarray,
    available: np.ndarray,
) -> None:
    """From the area's own first hour, wherever the clock starts. Earlier hours repeat that day."""
    first = first_hour if len(step) > 1 else 0
    sample_capacity(key, chains, area, configuration[first:], step[first:], available[first_hour:])
    for hour in range(first_hour - 1, -1, -1):
        available[hour] = available[min(hour + 24, len(available) - 1)]


@inner_loop
def _least_by_day(available: np.ndarray, edges: np.ndarray, least: np.ndarray) -> None:
    for day in range(len(least)):
        lowest = math.inf
        for hour in range(np.uint64(edges[day]), np.uint64(edges[day + 1])):
            lowest = available[hour] if available[hour] < lowest else lowest
        least[day] = lowest


@inner_loop
def _mark_risky_days(
    highest: np.ndarray,
    spread_range: np.ndarray,
    loudest: np.ndarray,
    least: np.ndarray,
    risky: np.ndarray,
) -> bool:
    """Mark the days on which some area may have a deficit, and say whether there are any."""
    is_any = False
    for day in range(len(risky)):
        is_risky = False
        for area in range(len(highest)):
            most = loudest[area, day]
            error = max(spread_range[area, 0] * most, spread_range[area, 1] * most)
            is_risky |= highest[area, day] + error > least[area, day]
        risky[day] = is_risky
        is_any |= is_risky
    return is_any


@cached(
    numba.njit,
    inlines=[
        dispatch_kernel,
        draws_kernel,
        flow_kernel,
        outages,
        Autoregression,
        simulation_arrays,
    ],
    nogil=True,
    error_model="numpy",
    no_cfunc_wrapper=True,
)
def simulate_season(
    key: np.uint64,
    first_sample: int,
    chains: Chains,
    process: Autoregression,
    season: Season,
    network: Network | None,
    cells: Cells,
    sample: Sample,
    scratch: Scratch,
    found: Found,
) -> None:
    """Add a batch of samples of one season to what is `found`. Cells share each sample."""
    available, least, residuals, noise, loudest, most_unserved, bins = sample
    areas, risky, trace = len(available), scratch.risky, scratch.trace
    for number in range(found.totals.shape[2]):
        sample_key = draw(key, first_sample + number)
        demand_stream = draw(sample_key, _DEMAND_STREAM)
        step = choose(season.load_step_probability, draw_uniform(demand_stream, 0))
        if noise.size:
            sample_residuals(demand_stream, process, residuals)
            _lay_out_noise(residuals, process.first_component, season, noise, loudest)
        for cell in range(len(cells.net)):
            for area in range(areas if cells.has_new_fleet[cell] else 0):
                stream = season.stream[area]
                area_key = draw(sample_key, _AREA_STREAM - stream) if stream else sample_key
                configuration, steps = cells.configuration[cell, area], cells.index_step[cell, area]
                first = season.first_hour[area]
                _sample_fleet(area_key, chains, area, first, configuration, steps, available[area])
                _least_by_day(available[area], season.edges, least[area])
            highest, spread_range = cells.highest[cell, step], cells.spread_range[cell]
            is_risky = _mark_risky_days(highest, spread_range, loudest, least, risky)
            if not (is_risky or cells.is_restless[cell]):
                continue
            totals, equipment_key = (
                found.totals[cell, :, number],
                draw(sample_key, _EQUIPMENT_STREAM),
            )
            days, together, full = found.days[cell], found.together[cell], found.full[cell]
            listed = _run_season(
                equipment_key,
                season,
                network,
                cells,
                cell,
                step,
                sample,
                scratch,
                totals,
                days,
                together,
                full,
            )
            for area in range(areas if trace.size else 0):
                own, hours = trace[area], found.hours[cell, area]
                _add_hours(own, season.day_of[area], hours, found.events[cell, area])
                if totals[area, 2] > most_unserved[cell, area]:
                    most_unserved[cell, area] = totals[area, 2]
                    spread, component = cells.spread[cell, area], season.component[area]
                    _keep_as_worst(own, available[area], noise[area], spread, component, hours)
                own.fill(0.0)
            if listed and len(bins) > 1:
                deficits = scratch.deficits[:listed]
                _add_gaps(deficits, totals[0, 2], cells.power[cell], bins, found.gaps[cell])
