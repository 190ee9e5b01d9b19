"""Prototype."""
import math
import os

import numpy as np

from lcp import descent
from lcp.oracle import OBJECTIVE
from lcp.kkt import stationarity
from lcp.quadratic import SOLVED, INTERRUPTED
from lcp.state import new_state
from slcp.filter import Filter
from slcp.model.scaling import row_sizes
from slcp.result import Status
from slcp.robinson import kernels as K
from slcp.run import Ending, Point

P = dict(k0=2, k1=0.1, k2=0.9, k3=1e-8, k4=0.7, k5=0.3, k6=0, k7=1e-4, k8=1e-4, k9=0.2, k10=1.0, k11=0.5, k12=0, k13=0.1,
         k14=100, k15=3.0, k16=0.0, k17=8, k18=10.0, k31=0, k19=10, k20=10, k21=3, k22=100, k23=0.2, k24=1e-9, rshape=0, fresh=1,
         bend=0.01, mem=0, rad=10.0, U=100.0, amin=1e-3, soc=3, lag=0, slow=0.02, nslow=8, d0=1.0, maxbend=1e9, rd0=0.1, grow=2.0)
KN = np.zeros(32)
def configure(text):
    Q = dict(P)
    for item in text.split():
        k, v = item.split("="); assert k in P; Q[k] = float(v)
    for k, v in Q.items():
        if k[0] == "k": KN[int(k[1:])] = v
    globals().update({"P_" + k: v for k, v in Q.items()})
configure(os.environ.get("KNOBS", ""))
EPS = 2.2e-16
STATS = np.zeros(800)


class Phase:
    def __init__(self, run, point, weight):
        self.run, model = run, run.model
        self.model = model
        g, J = run.differentiate(point)
        self.n = n = model.n
        pairs = int(P_mem) or (32 if n <= 200 else 16 if n <= 3000 else 8)
        pairs = min(pairs, 2 * n + 4)
        self.weight = weight
        self.state = new_state(*model.channel.buffers, J.starts, J.columns, np.concatenate([model.xl, model.cl]),
                               np.concatenate([model.xu, model.cu]), model.linear, weight, pairs)
        self.starts = J.starts
        (self.step, self.mult, self.y, self.side, self.softness, self.diagonal, self.at, self.prices, self.stats, knobs,
         self.noise, self.image, self.sizes) = K.views(self.state)
        knobs[:] = KN
        if not weight and not P_rshape: knobs[5] = 1e9; knobs[6] = 0
        self.share = 0.0
        self.unit = 1.0
        self.lenient = False
        self.damping = 0.0
        self.tally = np.zeros(8)
        self.work = np.zeros(n + model.m)
        self.all_linear = bool(model.linear.all())
        self.fnoise = 0.0

    def optimality(self, point):
        model = self.model
        g, J = self.run.differentiate(point)
        return stationarity(point.x, model.xl, model.xu, point.c, model.cl, model.cu, point.f, g, *J, self.y, self.run.z, self.unit, self.work)

    def measure(self, point):
        h, F = K.misses(point.c, self.model.cl, self.model.cu, self.hard, self.soft)
        return h, (point.f if self.weight else F if math.isfinite(point.f) else math.inf)

    def linearize(self, point):
        g, J = self.run.differentiate(point)
        if J.starts is not self.starts:
            self.starts = J.starts
            K.set_pattern(self.state, J.starts, J.columns)
        size = K.linearize(self.state, point.x, point.f, point.c, g, J.values, self.share, self.run.options.feas_tol, self.damping, self.lenient)
        self.share = 0.0
        return size

    def descend(self, steps):
        opt = self.run.options
        return descent.descend(self.state, steps, opt.tol, opt.feas_tol, self.unit, P_bend, self.tally)


def weights(run, point):
    model = run.model
    g, J = run.differentiate(point)
    size = row_sizes(J.starts, J.values)
    miss = np.maximum(0, np.maximum(model.cl - point.c, point.c - model.cu))
    size = np.maximum(size, 0.1 * miss / max(1.0, np.abs(point.x).max()))
    size[size == 0] = 1.0
    return 1 / size


def finite(run, point):
    g, J = run.differentiate(point)
    return math.isfinite(g.dot(g) + J.values.dot(J.values))


def search(ph, point, h, F, slope, energy, length, size):
    run, model, state, filt = ph.run, ph.model, ph.state, ph.filter
    n = ph.n
    alpha = first = min(1.0, ph.radius / length)
    if ph.weight:
        price = K.misses(point.c, model.cl, model.cu, np.abs(ph.y), ph.soft)[0]
    else:
        price = 0.0
        Ad = ph.step[n:]
    noise = 100 * EPS * abs(F) + ph.fnoise
    hnoise = ph.hard.dot(ph.noise[n:])
    amin = P_amin * first if (ph.weight and h > 100 * hnoise) else 0.0
    for count in range(40):
        if ph.weight:
            pred = -alpha * (slope + 0.5 * alpha * energy)
        else:
            pred = F - K.misses(point.c + alpha * Ad, model.cl, model.cu, ph.hard, ph.soft)[1] - 0.5 * alpha * alpha * energy
        ftype = pred > alpha * price or h <= hnoise

        def acceptable(ht, Ft):
            if ht <= hnoise: ht = 0.0
            if ftype:
                return F - Ft >= 1e-3 * pred - noise and (ht == 0.0 or filt.accepts(ht, Ft - noise))
            return filt.accepts(ht, Ft - noise) and (ht < (1 - 1e-2 * alpha) * h or Ft < F - 1e-2 * alpha * price)

        x = np.empty(n)
        K.trial(state, alpha, x)
        t = run.evaluate(x)
        ht, Ft = ph.measure(t)
        cut = 0.1
        if math.isfinite(ht + Ft):
            phi, bend = K.bend(state, alpha, x, t.f, t.c) if ph.weight else (Ft, math.inf)
            excess = phi - F - alpha * slope if ph.weight else Ft - F + pred
            ratio = 2 * excess / (alpha * alpha * energy + 1e-300)
            ok = acceptable(ht, Ft)
            if ok and ph.weight and P_lag and alpha * ratio > P_lag and excess > 100 * noise: ok = False
            elif ok and ph.weight and bend > P_maxbend and ht > h: ok = False
            kind = ""
            if not ok and ph.weight and not ph.all_linear and ht > (1 - alpha) * h + hnoise and (phi < F - 1e-3 * pred + noise if ftype else True) and count < 3:
                t2, h2, last = t, ht, alpha * length
                for _ in range(int(P_soc)):
                    x = np.empty(n)
                    K.correct(state, alpha, t2.x, t2.c)
                    code = ph.descend(-1)
                    move = K.corrected(state, t2.x, x)
                    if code != SOLVED or not move < last: break
                    last = move
                    t2 = run.evaluate(x)
                    h3, F3 = ph.measure(t2)
                    if acceptable(h3, F3):
                        ok, t, kind = True, t2, "p"
                        break
                    if not h3 < 0.8 * h2: break
                    h2 = h3
            if ok:
                inner = ph.weight and alpha == 1.0 and not kind and bend <= P_bend
                if inner or finite(run, t):
                    if not ftype: filt.add(h, F)
                    if count: ph.radius = max(P_grow * alpha * length, 0.1 * ph.radius)
                    else: ph.radius = max(ph.radius, P_grow * alpha * length)
                    ph.radius = min(ph.radius, 10 * max(1.0, size))
                    if not ph.weight:
                        ph.damping = min(1e8, (1 + ph.damping) * min(10, 2 * first / alpha)) if count else 0.25 * ph.damping
                    return t, alpha, phi, inner, kind + ("f" if ftype else "h")
            elif ph.weight:
                cut = 0.5
                if ftype and excess > 0: cut = min(cut, -0.5 * alpha * slope / excess)
                elif ht > h: cut = min(cut, 0.5 * alpha * h / (ht - (1 - alpha) * h))
                cut = max(cut, 0.1 if ftype else 0.25)
            else:
                cut = max(0.1, min(0.5, 0.5 * pred / (excess + 1e-300)))
        alpha *= cut
        if alpha < amin and not ftype or alpha * length < 1e-14 * max(size, 1e-10) or run.limit(): break
    return None


def iterate(ph, point):
    """Returns (status or reason, point)."""
    run, model, opt = ph.run, ph.model, ph.run.options
    failures = slow = idle = 0
    best_error = best_F = best_h = math.inf
    ph.share = 0.0
    while True:
        h, F = ph.measure(point)
        viol = run.violation(point)
        feasible = viol <= opt.feas_tol
        ph.lenient = ph.lenient and feasible
        size = ph.linearize(point)
        if ph.weight:
            if feasible and ph.optimality(point) <= opt.tol: return Status.OPTIMAL, point
            if (F < -1e20 or size > 1e20) and viol <= opt.feas_tol * max(1, np.abs(point.x).max()): return Status.UNBOUNDED, point
        elif ph.leave(point, viol): return "restored", point
        if ph.weight and h > 0:
            hard = np.minimum(ph.hard, 1 / ph.sizes)
            h2 = K.misses(point.c, model.cl, model.cu, hard, ph.soft)[0]
            if h2 < 0.2 * h:
                ph.hard, h = hard, h2
                ph.filter.entries.clear()
        status = ph.descend(0)
        if KN[31] and ph.stats[7] > KN[31]:
            print("status", status)
            for r in ph.stats[8:8 + 8 * int(ph.stats[7])].reshape(-1, 8): print(*["%9.1e" % v for v in r])
        ph.stats[7] = 0
        if status != SOLVED and ph.weight and feasible:
            ph.lenient = True
            ph.linearize(point)
            status = ph.descend(0)
        slope, energy, length = K.first_step(ph.state)
        if status == INTERRUPTED: return Status.TIME_LIMIT, point
        if status != SOLVED and not (status == 2 and not ph.weight): return f"qp{status}", point
        if ph.weight:
            error = ph.optimality(point)
            if feasible and error <= opt.tol: return Status.OPTIMAL, point
        else:
            g, J = run.differentiate(point)
            e = np.clip(point.c, model.cl, model.cu) - point.c
            y = np.where(ph.soft > 0, ph.soft * e, ph.y)
            unit = math.sqrt(2 * F)
            error = stationarity(point.x, model.xl, model.xu, point.c, model.cl, model.cu, 0.0, 0 * g, *J, y, run.z, unit / max(1.0, size) + 1e-300, ph.work)
            ph.error = error
            pred = F - K.misses(point.c + ph.step[ph.n:], model.cl, model.cu, ph.hard, ph.soft)[1]
            if error <= 1e-5 and pred <= 1e-6 * F: return "stationary", point
        found = search(ph, point, h, F, slope, energy, length, size) if length > 0 else None
        if found is None:
            stop = run.limit()
            if stop: return stop, point
            failures += 1
            if failures > 2 or (ph.weight and not feasible): return "search", point
            K.forget(ph.state)
            ph.fnoise = 1e-11 * abs(F)
            continue
        failures = 0
        old = point
        point, alpha, phi, inner, note = found
        ph.share = alpha
        steps = 1
        if inner:
            first = point
            ph.tally[2:7] = 0, math.inf, 0, math.inf, phi
            code = ph.descend(-201)
            if code != -1:
                while True:
                    steps += int(ph.tally[0])
                    if code != descent.PAUSED or run.limit() or steps > opt.maxiter: break
                    code = ph.descend(200)
                note += f" inner {steps} {code}"
                ph.share = 0.0
                if steps > 1:
                    point = None
                    if code == descent.DEVIATED:
                        t = run.evaluate(model.channel.x.copy())
                        ht, Ft = ph.measure(t)
                        if ph.filter.accepts(ht, Ft) and Ft < first.f and finite(run, t):
                            point, ph.share = t, K.last_share(ph.state)
                    if point is None:
                        point = run.evaluate(ph.at[:ph.n].copy())
                if code == descent.STALLED: idle += 40
            else:
                point, ph.share = old, 0.0
                ph.radius = 0.1 * length
        stop = run.record(point, ph.y, viol, error, alpha * length, f"{'' if ph.weight else 'R'}{note} a={alpha:.2g} D={ph.diagonal.min():.1e},{ph.diagonal.max():.1e} y={np.abs(ph.y).max(initial=0):.1e} damp={ph.damping:.1g} {ph.stats[:5].astype(int)}" if opt.disp else note, steps)
        if stop is not None: return stop, point
        if ph.weight and not feasible and "h" in note:
            slow = slow + 1 if alpha < P_slow else 0
            if slow >= P_nslow: return "slow", point
        idle += 1
        if error < 0.9 * best_error or F < best_F - (1e-13 if ph.weight else 1e-4) * abs(F) or (h < 0.9 * best_h and not feasible):
            idle, best_error, best_F, best_h = 0, min(best_error, error), min(F, best_F), min(h, best_h)
        if idle > (100 if ph.weight else 20): return "idle", point


def fresh(ph, point):
    K.forget(ph.state)
    ph.y[:] = 0
    ph.diagonal[:] = (np.abs(ph.run.differentiate(point)[0]).max() or 1.0) / max(1.0, np.abs(point.x).max())


def minimize(run):
    with run.serving(), np.errstate(all="ignore"):
        return _minimize(run)


def _minimize(run):
    model, opt = run.model, run.options
    point = run.evaluate(model.x0)
    if not (math.isfinite(point.f) and np.isfinite(point.c).all() and finite(run, point)):
        return Ending(Status.EVALUATION_ERROR, point, np.zeros(model.m))
    main = Phase(run, point, 1.0)
    gsize, size = np.abs(run.differentiate(point)[0]).max(), max(1.0, np.abs(point.x).max())
    main.unit = min(1.0, gsize) or 1.0
    main.hard, main.soft = weights(run, point), np.zeros(model.m)
    main.filter = Filter(P_U * max(main.measure(point)[0], size))
    main.radius = P_rad * size
    main.diagonal[:] = P_d0 * (gsize or 1.0) / size
    rest, factor, escapes, stuck, last_nit, worst = None, 0.5, 0, 0, -1, math.inf
    while True:
        nit = run.nit
        why, point = iterate(main, point)
        if opt.disp: print("main ends:", why)
        if isinstance(why, Status): break
        viol = run.violation(point)
        if viol <= opt.feas_tol:
            stuck += 1
            if model.sharpen():
                point.derivatives = None
            elif stuck > 2 or run.optimality(point, main.y) <= opt.tol:
                why = Status.STALLED
                break
            main.filter.entries.clear()
            fresh(main, point)
            if viol < 1e-14 or why != 'search': continue
        factor = max(factor * factor, 1e-4) if run.nit - nit < 3 and rest else 0.5
        rest = rest or Phase(run, point, 0.0)
        h0, f0 = main.measure(point)
        main.filter.add(h0, f0)
        def leave(p, v):
            h, f = main.measure(p)
            return v <= min(1e-3 * opt.feas_tol, 0.1 * viol) or (h <= factor * h0 and (main.filter.accepts(h, f) or v <= opt.feas_tol))
        rest.leave = leave
        while True:
            w = weights(run, point)
            keep = (model.linear > 0) & (np.abs(np.clip(point.c, model.cl, model.cu) - point.c) * w <= 1e-9) & (model.keep_feasible > 0)
            rest.hard, rest.soft = w * keep, w * w * ~keep
            rest.softness[:] = ~keep / (w * w)
            rest.filter = Filter(math.inf)
            size = max(1.0, np.abs(point.x).max())
            rest.radius, rest.damping, rest.error = size, 0.0, math.inf
            K.forget(rest.state)
            rest.y[:] = 0
            rest.diagonal[:] = P_rd0 * np.abs((np.clip(point.c, model.cl, model.cu) - point.c) * w).max() / size + 1e-100
            why, point = iterate(rest, point)
            if opt.disp: print("restoration ends:", why, rest.error)
            if why == "restored" or isinstance(why, Status): break
            v = run.violation(point)
            if v <= opt.feas_tol:
                why = "restored"; break
            h = main.measure(point)[0]
            if h < 0.99 * worst: escapes, worst, least = escapes if worst < math.inf else 0, h, (point, rest.error)
            else: escapes += 10
            escapes += 1
            if escapes > 5:
                point, error = least
                why = Status.INFEASIBLE if error < 1e-2 else Status.STALLED
                break
            rng = np.random.default_rng(escapes)
            x = point.x + 0.03 * (np.abs(point.x) + 1) * rng.uniform(-1, 1, model.n)
            x = np.clip(np.where(x < model.xl, 2 * point.x - x, np.where(x > model.xu, 2 * point.x - x, x)), model.xl, model.xu)
            t = run.evaluate(x)
            if math.isfinite(t.f + t.c.sum()) and finite(run, t): point = t
        if why != "restored": break
        if not main.filter.accepts(*main.measure(point)): main.filter.entries.clear()
        main.radius = max(main.radius, 0.1 * max(1.0, np.abs(point.x).max()))
        if P_fresh and (P_fresh > 1 or main.diagonal.mean() > 1e4 * (np.abs(run.differentiate(point)[0]).max() or 1.0)): fresh(main, point)
        main.y[:] = 0
    STATS[:] = main.stats + (rest.stats if rest else 0)
    return Ending(why, point, main.y.copy())
