//! Drives one hub with real time, sockets, threads and a store.

use std::{collections::HashMap, pin::pin, sync::Arc, time::Duration};

use tokio::{
    sync::mpsc::Receiver,
    task::{JoinSet, yield_now},
    time::{Instant, sleep, timeout},
};

use super::{
    directory::{SiteHandle, SiteHealth},
    failure::Failure,
    inbox::{Message, Request, Responder, Response, Sockets},
    saver::{Progress, Saver},
};
use crate::{
    gateway::{Clock, Event, Gateway},
    ocpp::{Hub, HubSpec, Input, Output},
    site::{Command, Job, LogEntry, Notice, Refusal, Topic},
    store::{self, SiteLease},
    units::{Span, Timestamp},
};

/// How many messages are taken before the store, the timers and other tasks get to run.
const MAX_BATCH: usize = 64;
const MAX_PENDING_REQUESTS: usize = 4096;
/// How long the last changes may take to be stored.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// The system's clock may be set at any time, so no sleep is longer.
const MAX_SLEEP: Duration = Duration::from_secs(1);
/// A site's time stands still over a smaller step back of the clock; after a larger one it starts again.
const MAX_CLOCK_STEP_BACK: Span = Span::seconds(10);

pub struct Task<'a> {
    gateway: &'a Gateway,
    site: &'a SiteHandle,
    hub: Hub,
    now: Timestamp,
    gauges_due: Timestamp,
    outputs: Vec<Output>,
    sockets: Sockets,
    saver: Saver,
    jobs: JoinSet<Box<Job>>,
    pending: HashMap<u64, Responder>,
    /// Counts from 1: the task's own commands have the id 0, which nobody waits for.
    last_request: u64,
}

impl<'a> Task<'a> {
    /// `None` if the site is no longer wanted.
    pub async fn start(
        gateway: &'a Gateway,
        site: &'a SiteHandle,
        lease: SiteLease,
    ) -> Result<Option<Self>, Failure> {
        let (snapshot, unreadable) = lease.snapshot().await?;
        let Some(spec) = wanted(site, gateway.clock()) else { return Ok(None) };
        let now = gateway.now();
        let mut task = Self {
            gateway,
            site,
            hub: Hub::new(now, spec, snapshot).map_err(Failure::Site)?,
            now,
            gauges_due: now,
            outputs: Vec::new(),
            sockets: Sockets::default(),
            saver: Saver::new(lease, gateway.0.metrics.clone()),
            jobs: JoinSet::new(),
            pending: HashMap::new(),
            last_request: 0,
        };
        for session in unreadable {
            let (kind, subject) = ("session_unreadable".to_owned(), session.id.0.to_string());
            let entry =
                LogEntry { at: now, topic: Topic::Alert, kind, subject, message: session.problem };
            task.handle(Input::Command { id: 0, command: Command::Log(entry) })?;
        }
        Ok(Some(task))
    }

    pub async fn run(
        mut self,
        inbox: &mut Receiver<Message>,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Failure> {
        let (mut stop, mut timer) = (pin!(stop), pin!(sleep(Duration::ZERO)));
        let mut timer_for = None;
        let mut messages = Vec::new();
        loop {
            tokio::select! {
                biased;
                () = &mut stop => break,
                progress = self.saver.progress() => {
                    self.read_clock()?;
                    self.on_save_progress(progress)?;
                }
                Some(job) = self.jobs.join_next() => {
                    self.read_clock()?;
                    let job = job.map_err(|_| Failure::Site("its planner met a bug".to_owned()))?;
                    self.handle(Input::PlanDone(job))?;
                }
                _ = inbox.recv_many(&mut messages, MAX_BATCH) => {
                    self.read_clock()?;
                    let full = messages.len() == MAX_BATCH;
                    messages.drain(..).try_for_each(|message| self.take(message))?;
                    if full {
                        yield_now().await;
                    }
                }
                () = &mut timer => {
                    self.read_clock()?;
                    timer_for = None;
                }
            }
            let mut wakeup = self.hub.next_wakeup();
            if wakeup.is_some_and(|at| at <= self.now) {
                self.handle(Input::Tick)?;
                wakeup = self.hub.next_wakeup();
            }
            let wakeup = wakeup.unwrap_or(Timestamp::MAX);
            if timer_for.is_none_or(|set| wakeup < set) {
                timer_for = Some(wakeup);
                let wait = self.gateway.clock().real(wakeup - self.now);
                timer
                    .as_mut()
                    .reset(Instant::now() + wait.clamp(Duration::from_millis(1), MAX_SLEEP));
            }
            self.saver.schedule(&mut self.hub.site);
            self.publish_status();
        }
        let late = "the store did not take its last changes, none of which was acknowledged";
        timeout(DRAIN_TIMEOUT, self.drain(inbox))
            .await
            .map_err(|_| Failure::Site(late.to_owned()))?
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
            self.on_save_progress(progress)?;
        }
    }

    fn publish_status(&mut self) {
        self.site.set_health(SiteHealth {
            traffic: self.hub.traffic(),
            counters: self.hub.site.counters(),
            store_failing: self.saver.failing,
            failed: false,
        });
        if self.now >= self.gauges_due {
            self.gauges_due = self.now + self.gateway.clock().span(MAX_SLEEP);
            self.site.gauges.send_replace(self.hub.site.gauges(self.now));
        }
    }

    fn read_clock(&mut self) -> Result<(), Failure> {
        let now = self.gateway.now();
        if now + MAX_CLOCK_STEP_BACK < self.now {
            return Err(Failure::Site(format!("the clock went back from {} to {now}", self.now)));
        }
        self.now = self.now.max(now);
        Ok(())
    }

    fn take(&mut self, message: Message) -> Result<(), Failure> {
        match message {
            Message::Socket(event) => match self.sockets.receive(event) {
                Some((input, _credit)) => self.handle(input),
                None => Ok(()),
            },
            Message::Ask(request, responder) => self.ask(*request, responder),
            Message::Check(settings, outcome) => {
                let _ = outcome.send(self.hub.site.check_reconfigure(&settings.hub.site));
                Ok(())
            }
            Message::Reconfigure(outcome) => {
                if let Some(spec) = wanted(self.site, self.gateway.clock()) {
                    let _ = outcome.send(self.hub.reconfigure(self.now, spec, &mut self.outputs));
                }
                self.apply_outputs()
            }
        }
    }

    fn ask(&mut self, request: Request, responder: Responder) -> Result<(), Failure> {
        if self.pending.len() >= MAX_PENDING_REQUESTS {
            let why = format!("site {} has too many requests waiting", self.site.id);
            let _ = responder.send(Err(Refusal::Unavailable(why)));
            return Ok(());
        }
        self.last_request += 1;
        let id = self.last_request;
        self.pending.insert(id, responder);
        self.handle(match request {
            Request::Command(command) => Input::Command { id, command },
            Request::Call { charger, action, payload } => {
                Input::Call { id, charger, action, payload }
            }
            Request::Inspect(charger) => Input::Inspect { id, charger },
            Request::Probe(charger) => Input::Probe { id, charger },
            Request::ForgetQuirks(charger) => Input::ForgetQuirks { id, charger },
        })
    }

    fn on_save_progress(&mut self, progress: Progress) -> Result<(), Failure> {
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
        if problem.is_some() == self.site.health().store_failing {
            return Ok(());
        }
        // The alert itself is only published once it is stored.
        if let Some(problem) = &problem {
            tracing::error!(site = &*self.site.id, "nothing is acknowledged for now: {problem}");
        }
        self.site.set_health(SiteHealth { store_failing: problem.is_some(), ..self.site.health() });
        let (kind, subject) = ("store_failing".to_owned(), self.site.id.to_string());
        let command = Command::Alert { kind, subject, message: problem };
        self.handle(Input::Command { id: 0, command })
    }

    fn handle(&mut self, input: Input) -> Result<(), Failure> {
        self.hub.handle(self.now, input, &mut self.outputs);
        self.apply_outputs()
    }

    fn apply_outputs(&mut self) -> Result<(), Failure> {
        if self.outputs.is_empty() {
            return Ok(());
        }
        if !self.saver.lease.is_held() {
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
                Output::RunPlan(job) => self.spawn_plan(job),
                Output::Notice(notice) => self.announce(notice),
            }
        }
        self.outputs = outputs;
        lost.into_iter().try_for_each(|input| self.handle(input))
    }

    fn respond(&mut self, id: u64, response: Result<Response, Refusal>) {
        if let Some(responder) = self.pending.remove(&id) {
            // The asker may have given up.
            let _ = responder.send(response);
        }
    }

    fn spawn_plan(&mut self, mut job: Box<Job>) {
        let seconds = self.gateway.0.metrics.plan_seconds.clone();
        let span = tracing::Span::current();
        self.jobs.spawn_blocking(move || {
            let began = Instant::now();
            span.in_scope(|| job.run());
            seconds.observe(began.elapsed().as_secs_f64());
            job
        });
    }

    fn announce(&self, notice: Notice) {
        if let Notice::TagRefused { charger, id_tag, verdict } = &notice {
            return self.gateway.0.refused.add_tag(&self.site.id, charger, id_tag, *verdict);
        }
        if let Notice::Logged(entry) = &notice {
            let (site, kind) = (&*self.site.id, entry.kind.as_str());
            let (subject, text) = (entry.subject.as_str(), on_one_line(&entry.message));
            match entry.topic {
                Topic::Alert | Topic::Security => tracing::warn!(site, kind, subject, "{text}"),
                Topic::Cleared => tracing::info!(site, kind, subject, "no longer holds: {text}"),
                Topic::Audit | Topic::Charger => tracing::info!(site, kind, subject, "{text}"),
            }
        }
        // There may be no listener.
        let _ = self.gateway.0.events.send(Arc::new(Event { site: self.site.id.clone(), notice }));
    }
}

/// Planners and sockets work in real time, however fast the clock runs.
fn wanted(site: &SiteHandle, clock: Clock) -> Option<HubSpec> {
    let mut spec = site.wanted.borrow().as_ref()?.hub.clone();
    let real = |span| clock.span(Clock::System.real(span));
    spec.site.plan_budget = real(spec.site.plan_budget);
    spec.protocol.call_timeout = real(spec.protocol.call_timeout);
    spec.protocol.silence = spec.protocol.silence.map(real);
    Some(spec)
}

/// With line breaks and other control characters escaped, so that text from a charger cannot pass for a log entry.
fn on_one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        match character {
            '\'' | '"' => line.push(character),
            _ => line.extend(character.escape_debug()),
        }
    }
    line
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_logged_message_keeps_its_quotes_and_stays_on_one_line() {
        let line = super::on_one_line("The site's \"meter\"\n\u{1b}[0m");
        assert_eq!(line, r#"The site's "meter"\n\u{1b}[0m"#);
    }
}
