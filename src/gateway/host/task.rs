//! Drives one hub with real time, sockets, threads and a store.

use std::{collections::HashMap, pin::pin, sync::Arc, time::Duration};

use tokio::{
    sync::mpsc::Receiver,
    task::{JoinSet, yield_now},
    time::{Instant, sleep, timeout},
};

use super::{
    Failure,
    saver::{Progress, Saver},
};
use crate::{
    gateway::{
        Clock, Event, Gateway,
        directory::{Desk, Vitals},
        inbox::{Message, Request, Responder, Response, Sockets},
    },
    ocpp::{Hub, HubSpec, Input, Output},
    site::{Command, Job, Notice, Refusal, Topic},
    store::{self, Tenure},
    units::{Span, Timestamp},
};

/// How many messages are taken before the store, the timers and other tasks have their turn.
const GULP: usize = 64;
const MOST_ASKERS: usize = 4096;
/// How long the last changes may take to be stored.
const DRAIN: Duration = Duration::from_secs(10);
/// The system's clock may be set at any time, so no sleep is longer.
const NAP: Duration = Duration::from_secs(1);
/// A site's time stands still over a smaller step back of the clock; after a larger one it starts again.
const STEP_BACK: Span = Span::seconds(10);

pub struct Task<'a> {
    gateway: &'a Gateway,
    desk: &'a Desk,
    hub: Hub,
    now: Timestamp,
    gauges_due: Timestamp,
    outputs: Vec<Output>,
    sockets: Sockets,
    saver: Saver,
    jobs: JoinSet<Box<Job>>,
    askers: HashMap<u64, Responder>,
    /// Counts from 1: the task's own commands have the id 0, which nobody waits for.
    asked: u64,
}

impl<'a> Task<'a> {
    /// `None` if the site is no longer wanted.
    pub async fn start(
        gateway: &'a Gateway,
        desk: &'a Desk,
        tenure: Tenure,
    ) -> Result<Option<Self>, Failure> {
        let snapshot = tenure.snapshot().await?;
        let Some(spec) = wanted(desk, gateway.clock()) else { return Ok(None) };
        let now = gateway.now();
        Ok(Some(Self {
            gateway,
            desk,
            hub: Hub::new(now, spec, snapshot).map_err(Failure::Site)?,
            now,
            gauges_due: now,
            outputs: Vec::new(),
            sockets: Sockets::default(),
            saver: Saver::new(tenure, gateway.0.metrics.clone()),
            jobs: JoinSet::new(),
            askers: HashMap::new(),
            asked: 0,
        }))
    }

    pub async fn run(
        mut self,
        inbox: &mut Receiver<Message>,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Failure> {
        let (mut stop, mut alarm) = (pin!(stop), pin!(sleep(Duration::ZERO)));
        let mut alarm_for = None;
        let mut messages = Vec::new();
        loop {
            tokio::select! {
                biased;
                () = &mut stop => break,
                progress = self.saver.progress() => {
                    self.read_clock()?;
                    self.saved(progress)?;
                }
                Some(job) = self.jobs.join_next() => {
                    self.read_clock()?;
                    let job = job.map_err(|_| Failure::Site("its planner met a bug".to_owned()))?;
                    self.handle(Input::PlanDone(job))?;
                }
                _ = inbox.recv_many(&mut messages, GULP) => {
                    self.read_clock()?;
                    let full = messages.len() == GULP;
                    messages.drain(..).try_for_each(|message| self.take(message))?;
                    if full {
                        yield_now().await;
                    }
                }
                () = &mut alarm => {
                    self.read_clock()?;
                    alarm_for = None;
                }
            }
            let mut wakeup = self.hub.next_wakeup();
            if wakeup.is_some_and(|at| at <= self.now) {
                self.handle(Input::Tick)?;
                wakeup = self.hub.next_wakeup();
            }
            let wakeup = wakeup.unwrap_or(Timestamp::MAX);
            if alarm_for.is_none_or(|set| wakeup < set) {
                alarm_for = Some(wakeup);
                let wait = self.gateway.clock().real(wakeup - self.now);
                alarm.as_mut().reset(Instant::now() + wait.clamp(Duration::from_millis(1), NAP));
            }
            self.saver.attend(&mut self.hub.site);
            self.show();
        }
        let late = "the store did not take its last changes, none of which was acknowledged";
        timeout(DRAIN, self.drain(inbox)).await.map_err(|_| Failure::Site(late.to_owned()))?
    }

    /// Deals with what has already come in, and stores everything.
    async fn drain(&mut self, inbox: &mut Receiver<Message>) -> Result<(), Failure> {
        self.read_clock()?;
        for _ in 0..inbox.len() {
            if let Ok(message) = inbox.try_recv() {
                self.take(message)?;
            }
        }
        loop {
            self.saver.write(&mut self.hub.site);
            if !self.saver.is_writing() {
                return Ok(());
            }
            let progress = self.saver.progress().await;
            self.saved(progress)?;
        }
    }

    fn show(&mut self) {
        self.desk.show(Vitals {
            traffic: self.hub.traffic(),
            counters: self.hub.site.counters(),
            store_failing: self.saver.failing,
            failed: false,
        });
        if self.now >= self.gauges_due {
            self.gauges_due = self.now + self.gateway.clock().span(NAP);
            self.desk.gauges.send_replace(self.hub.site.gauges(self.now));
        }
    }

    fn read_clock(&mut self) -> Result<(), Failure> {
        let now = self.gateway.now();
        if now + STEP_BACK < self.now {
            return Err(Failure::Site(format!("the clock went back from {} to {now}", self.now)));
        }
        self.now = self.now.max(now);
        Ok(())
    }

    fn take(&mut self, message: Message) -> Result<(), Failure> {
        match message {
            Message::Socket(news) => match self.sockets.hear(news) {
                Some((input, _turn)) => self.handle(input),
                None => Ok(()),
            },
            Message::Ask(request, responder) => self.ask(*request, responder),
            Message::Reconfigure(outcome) => {
                if let Some(spec) = wanted(self.desk, self.gateway.clock()) {
                    let _ = outcome.send(self.hub.reconfigure(self.now, spec, &mut self.outputs));
                }
                self.carry_out()
            }
        }
    }

    fn ask(&mut self, request: Request, responder: Responder) -> Result<(), Failure> {
        if self.askers.len() >= MOST_ASKERS {
            let why = format!("site {} has too many requests waiting", self.desk.id);
            let _ = responder.send(Err(Refusal::Unavailable(why)));
            return Ok(());
        }
        self.asked += 1;
        let id = self.asked;
        self.askers.insert(id, responder);
        self.handle(match request {
            Request::Command(command) => Input::Command { id, command },
            Request::Call { charger, action, payload } => {
                Input::Call { id, charger, action, payload }
            }
            Request::Inspect(charger) => Input::Inspect { id, charger },
            Request::Probe(charger) => Input::Probe { id, charger },
        })
    }

    fn saved(&mut self, progress: Progress) -> Result<(), Failure> {
        let problem = match progress {
            Progress::Gathered => {
                self.saver.write(&mut self.hub.site);
                return Ok(());
            }
            Progress::Stored(ticket) => {
                self.handle(Input::Stored(ticket))?;
                None
            }
            Progress::Failed(error @ store::Error::Fenced) => return Err(error.into()),
            Progress::Failed(error) => Some(error.to_string()),
        };
        if problem.is_some() == self.desk.vitals().store_failing {
            return Ok(());
        }
        // The alert itself is only heard of once it is stored.
        if let Some(problem) = &problem {
            tracing::error!(site = &*self.desk.id, "nothing is acknowledged for now: {problem}");
        }
        self.desk.show(Vitals { store_failing: problem.is_some(), ..self.desk.vitals() });
        let (kind, subject) = ("store_failing".to_owned(), self.desk.id.to_string());
        let command = Command::Alert { kind, subject, message: problem };
        self.handle(Input::Command { id: 0, command })
    }

    fn handle(&mut self, input: Input) -> Result<(), Failure> {
        self.hub.handle(self.now, input, &mut self.outputs);
        self.carry_out()
    }

    fn carry_out(&mut self) -> Result<(), Failure> {
        if self.outputs.is_empty() {
            return Ok(());
        }
        if !self.saver.tenure.is_held() {
            return Err(store::Error::Fenced.into());
        }
        let mut outputs = std::mem::take(&mut self.outputs);
        let mut lost = Vec::new();
        for output in outputs.drain(..) {
            match output {
                Output::Frame { socket, frame, .. } => {
                    lost.extend(self.sockets.send(socket, frame))
                }
                Output::Close { socket, reason, .. } => self.sockets.close(socket, reason),
                Output::Answer { id, answer } => self.respond(id, answer.map(Response::Answer)),
                Output::Called { id, result } => self.respond(id, result.map(Response::Json)),
                Output::RunPlan(job) => self.think(job),
                Output::Notice(notice) => self.announce(notice),
            }
        }
        self.outputs = outputs;
        lost.into_iter().try_for_each(|input| self.handle(input))
    }

    fn respond(&mut self, id: u64, response: Result<Response, Refusal>) {
        if let Some(responder) = self.askers.remove(&id) {
            // The asker may have given up.
            let _ = responder.send(response);
        }
    }

    fn think(&mut self, mut job: Box<Job>) {
        let seconds = self.gateway.0.metrics.plan_seconds.clone();
        self.jobs.spawn_blocking(move || {
            let began = Instant::now();
            job.run();
            seconds.observe(began.elapsed().as_secs_f64());
            job
        });
    }

    fn announce(&self, notice: Notice) {
        if let Notice::Logged(entry) = &notice {
            let (site, kind) = (&*self.desk.id, entry.kind.as_str());
            let (subject, text) = (entry.subject.as_str(), entry.message.escape_debug());
            match entry.topic {
                Topic::Alert | Topic::Security => tracing::warn!(site, kind, subject, "{text}"),
                Topic::Cleared => tracing::info!(site, kind, subject, "no longer holds: {text}"),
                Topic::Audit | Topic::Charger => tracing::info!(site, kind, subject, "{text}"),
            }
        }
        // There may be no listener.
        let _ = self.gateway.0.events.send(Arc::new(Event { site: self.desk.id.clone(), notice }));
    }
}

/// Planners and sockets work in real time, however fast the clock runs.
fn wanted(desk: &Desk, clock: Clock) -> Option<HubSpec> {
    let mut spec = desk.wanted.borrow().as_ref()?.hub.clone();
    let real = |span| clock.span(Clock::System.real(span));
    spec.site.plan_budget = real(spec.site.plan_budget);
    spec.protocol.call_timeout = real(spec.protocol.call_timeout);
    spec.protocol.silence = spec.protocol.silence.map(real);
    Some(spec)
}
