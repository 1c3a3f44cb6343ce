"""The decision, against an autopilot, a pilot and an operator who do anything, over a link that does too.

The invariants are judged by what the model knows to be true, and by the facts that the decision was given.
"""

from dataclasses import replace

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from drivers.vehicle import Traits
from estimation.state import Airframe, Regime, VehicleStatus
from flightd.supervisor import FailsafeSettings
from flightd.supervisor._authority import Authority
from flightd.supervisor._decision import decide
from flightd.supervisor._facts import Answered, Approach, Cause, Facts, Ordered, Raised, Result, Steer, Step
from flightd.supervisor._failsafes import rules_for
from flightd.supervisor._situation import Profile, Situation
from flightd.topics import State

REGIMES = {"GUIDED": Regime.OFFBOARD, "RTL": Regime.RETURNING, "LAND": Regime.LANDING, "LOITER": Regime.OTHER}
MODE_OF = {Step.TAKE_CONTROL: "GUIDED", Step.RETURN: "RTL", Step.LAND: "LAND"}
NO_POSITION = {Cause.POSITION_LOST, Cause.LINK_LOST}
MEASURED = [*sorted(NO_POSITION), Cause.POSITION_JUMP, Cause.LINK_SLOW, Cause.CAMERA_LOST]
MEASURED += [Cause.BATTERY_LOW, Cause.BATTERY_CRITICAL, Cause.FENCE_BREACHED]
MOVING = {Steer.MISSION, Steer.STICKS, Steer.CLIMB, Steer.HOME}
TICK_S, PATIENCE_S = 0.25, 2.0

modes = st.sampled_from(list(REGIMES))
fates = st.sampled_from(["arrives", "lost", "late"])


def status(t=0.0, mode="GUIDED", airborne=True, failsafe=False):
    return VehicleStatus(t, Airframe.MULTIROTOR, mode, REGIMES[mode], True, airborne, True, failsafe)


def in_flight(self_reliant=True):
    rules = rules_for(FailsafeSettings(), Traits(), self_reliant=self_reliant, winged=False)
    profile = Profile(rules, 120.0, self_reliant)
    return Situation(
        profile, 0.0, Authority(status()), State.MISSION, was_armed=True, flown=True, launched=True
    )


class Flight(RuleBasedStateMachine):
    @initialize(self_reliant=st.booleans(), guided_landing=st.booleans(), approach=st.sampled_from(Approach))
    def begin(self, self_reliant, guided_landing, approach):
        self.now, self.situation = 0.0, in_flight(self_reliant)
        self.facts = Facts(
            height_m=10.0, sink_m_s=0.5, wants_guided_landing=guided_landing, approach=approach
        )
        self.truth, self.chosen_by = status(), "flightd"
        self.fate = dict.fromkeys(("request", "answer", "report"), "arrives")
        self.news, self.late = [], []
        self.asked = None  # the step that the driver is busy with, and since when
        self.heard, self.vouched = self.truth, None  # the last report, and a mode that was acknowledged
        self.taken = self.down = False
        self.critical_s = 0.0

    @rule(seconds=st.sampled_from([0.5, 3.0, 6.0, 11.0]))
    def wait(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.tick()

    @rule(request=fates, answer=fates, report=fates)
    def link(self, request, answer, report):
        self.fate = {"request": request, "answer": answer, "report": report}

    @rule(data=st.data())
    def the_late_arrive_in_any_order(self, data):
        late, self.late = self.late[-6:], []
        for index in data.draw(st.permutations(range(len(late)))):
            late[index]()
            self.tick(reporting=False)

    @rule(mode=modes)
    def pilot_switches(self, mode):
        self.choose(mode, "pilot")
        self.tick()

    @rule(mode=st.sampled_from(["RTL", "LAND"]), guided_landing=st.booleans())
    def pilot_selects_what_a_lost_request_asked_for(self, mode, guided_landing):
        fate, self.fate = self.fate, self.fate | {"request": "lost"}
        self.facts = replace(self.facts, wants_guided_landing=guided_landing)
        self.news += [] if guided_landing else [Ordered("return" if mode == "RTL" else "land")]
        self.tick()
        self.fate = fate
        self.pilot_switches(mode)

    @rule(on=st.booleans(), mode=st.sampled_from([None, "RTL", "LAND"]))
    def failsafe(self, on, mode):
        self.truth = replace(self.truth, failsafe=on)
        if on and mode:
            self.choose(mode, "autopilot")
        self.tick()

    @rule(order=st.sampled_from(["hold", "resume", "return", "land"]))
    def operator(self, order):
        self.news.append(Ordered(order))
        self.tick()

    @rule(cause=st.sampled_from([Cause.MISSION_COMPLETE, Cause.MISSION_LANDING, Cause.TASK_DIED]))
    def mission_ends(self, cause):
        self.news.append(Raised(cause, ""))
        self.tick()

    @rule(approach=st.sampled_from(Approach), guided_landing=st.booleans(), touching=st.booleans())
    def mission_lands(self, approach, guided_landing, touching):
        touching &= approach in (Approach.NONE, Approach.COMMITTED)
        self.facts = replace(
            self.facts, approach=approach, wants_guided_landing=guided_landing, touching=touching
        )
        self.tick()

    @rule(causes=st.sets(st.sampled_from(MEASURED), max_size=2))
    def measure(self, causes):
        self.facts = replace(self.facts, measured=dict.fromkeys(sorted(causes), ""))
        self.tick()

    @rule(low=st.booleans(), fenced=st.booleans(), sent_home=st.booleans())
    def move(self, low, fenced, sent_home):
        self.news += [Ordered("return")] * sent_home
        place = {"height_m": 1.0 if low else 10.0, "low": low, "must_climb": low and fenced}
        self.facts = replace(self.facts, **place, must_steer_home=fenced)
        self.tick()

    @rule()
    def gamepad(self):
        self.tick(sticks_moved=True)

    @rule(airborne=st.booleans())
    def touch_down_or_bounce(self, airborne):
        self.truth = replace(self.truth, airborne=airborne)
        self.tick()

    def choose(self, mode, who):
        if mode != self.truth.mode:
            self.truth, self.chosen_by = replace(self.truth, mode=mode, regime=REGIMES[mode]), who

    def post(self, kind, arrive):
        if self.fate[kind] == "arrives":
            arrive()
        elif self.fate[kind] == "late":
            self.late.append(arrive)

    def ask(self, step):
        self.asked, self.vouched = (asked := (step, self.now)), None

        def acknowledge():
            if self.asked is asked:
                self.answer(Result.DONE)

        def obey():
            self.choose(MODE_OF[step], "flightd")
            self.post("answer", acknowledge)

        self.post("request", obey)

    def answer(self, result):
        if result is Result.DONE:
            mode = MODE_OF[self.asked[0]]
            self.taken &= not (self.heard.mode == mode and self.situation.state is not State.RELEASED)
            self.vouched = None if self.heard.mode == mode else mode
        self.asked = None
        self.news.append(Answered(result))

    def report(self):
        sent, chosen_by = self.truth, self.chosen_by

        def arrive():
            if sent.mode != self.heard.mode:
                foreign = chosen_by != "flightd" and sent.mode != self.vouched
                self.taken = sent.mode != "GUIDED" and (self.taken or foreign)
                self.vouched = None
            self.heard = replace(sent, t=self.now)
            self.news.append(self.heard)

        self.post("report", arrive)

    def tick(self, reporting=True, sticks_moved=False):
        if self.situation.state is State.FINISHED:
            return
        self.now += TICK_S
        if reporting:
            self.report()
        if self.asked is not None and self.now - self.asked[1] > PATIENCE_S:
            self.answer(Result.UNANSWERED)
        facts, self.news = replace(self.facts, news=tuple(self.news), sticks_moved=sticks_moved), []
        self.situation, orders = decide(self.situation, facts, self.now)
        self.asked = None if orders.cancel else self.asked
        self.judge(facts, orders)
        if orders.begin is not None:
            assert self.asked is None, "one request at a time"
            self.ask(orders.begin)

    def judge(self, facts, orders):
        state, heard, measured = self.situation.state, self.heard, facts.measured.keys()
        silent = orders.steer is Steer.NOTHING and orders.begin is None and not orders.aim
        if self.taken:
            assert silent and (state is State.RELEASED or self.asked), "an unproved mode is a takeover"
        if heard.failsafe and heard.mode != "GUIDED":
            assert silent, "nothing is taken back in a failsafe"

        by_a_person = state is State.RELEASED or (self.situation.by_hand and heard.airborne)
        committed = facts.approach is Approach.COMMITTED
        self.down = not by_a_person and (self.down or facts.touching or committed or not heard.airborne)
        if self.down:
            steers = {Steer.NOTHING, Steer.STILL, *[Steer.MISSION] * committed}
            assert orders.steer in steers and orders.begin is not Step.RETURN, "once down it stays down"

        if orders.steer in MOVING and facts.low and facts.approach is Approach.NONE:
            assert orders.crawl, "no travel below a safe height"
        if facts.must_climb:
            assert orders.steer is not Steer.HOME and orders.begin is not Step.RETURN, (
                "no travel below a safe height"
            )

        if measured & NO_POSITION:
            assert orders.steer not in MOVING, "no steering on a dead estimate"
        if Cause.POSITION_JUMP in measured:
            assert orders.steer not in MOVING - {Steer.STICKS}, "no steering on a dead estimate"

        flat = Cause.BATTERY_CRITICAL in measured and state is not State.RELEASED and not self.down
        self.critical_s = self.critical_s + TICK_S if flat else 0.0
        if self.critical_s > 2.5:
            assert state is State.LAND, "a critical battery lands"
