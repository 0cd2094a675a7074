//! Commands from clients: handed in at the [`OrderSender`], and carried out at the [`OrderReceiver`] on the
//! supervising thread. Stop takes a flag of its own, so no queue or rate limit can hold it up.

use std::mem::{Discriminant, discriminant};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use controller::io::LATENCY_CYCLES;
use controller::preflight::Progress;
use controller::{Command, RobotPhase, State};
use lab::config::{LawName, Model, Setup};
use lab::session::{Batch, Session};
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::sync::{mpsc, oneshot};

use super::refusal::Refusal;
use super::status::Mode;

/// Commands a second from all clients together, and the most in one burst.
const RATE: f64 = 20.0;
/// A command that has not been taken by then is withdrawn, lest it act when nobody expects it.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Deserialize)]
#[serde(tag = "command", rename_all = "lowercase", deny_unknown_fields)]
enum Order {
    // With braces, serde refuses stray keys.
    Arm {},
    Disarm {},
    Reset {},
    Finish {},
    Stop,
    Set { settings: Map<String, Value> },
}

type Answer = Result<(), Refusal>;
type Ticket = (Order, oneshot::Sender<Answer>);

/// The server's end.
pub struct OrderSender {
    mode: Mode,
    tickets: mpsc::Sender<Ticket>,
    stop: Arc<AtomicBool>,
    /// How many commands may follow at once, and when that was.
    allowance: Mutex<(f64, Instant)>,
}

/// The supervisor's end.
pub struct OrderReceiver {
    tickets: mpsc::Receiver<Ticket>,
    stop: Arc<AtomicBool>,
    /// The state in the records holds for the commands sent so far only from this cycle.
    settled: u64,
    /// The kind of the last command sent, until a batch shows it taken.
    awaited: Option<Discriminant<Command>>,
}

pub fn channel(mode: Mode) -> (OrderReceiver, OrderSender) {
    let (sender, tickets) = mpsc::channel(RATE as usize);
    let stop = Arc::new(AtomicBool::new(false));
    let sender = OrderSender {
        mode,
        tickets: sender,
        stop: stop.clone(),
        allowance: Mutex::new((RATE, Instant::now())),
    };
    let receiver = OrderReceiver {
        tickets,
        stop,
        settled: 0,
        awaited: None,
    };
    (receiver, sender)
}

fn conflict(message: impl ToString) -> Refusal {
    Refusal::new(StatusCode::CONFLICT, message)
}

fn invalid(message: impl ToString) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, message)
}

impl OrderSender {
    /// Hands in a command as JSON, and waits until it is on its way to the loop.
    pub async fn submit(&self, json: &[u8]) -> Answer {
        let order = serde_json::from_slice(json);
        if self.mode == Mode::View {
            return Err(conflict("this is a recording, which takes no commands"));
        }
        if let Ok(Order::Stop) = order {
            self.stop.store(true, Ordering::Release);
            return Ok(());
        }
        self.spend()?;
        let order = order.map_err(|error| Refusal::bad(format!("not a command: {error}")))?;
        if self.mode == Mode::Sweep {
            return Err(conflict("a sweep can only be watched and stopped"));
        }
        let (reply, answer) = oneshot::channel();
        let untaken = || {
            Refusal::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "the loop did not take the command: it has not started, or has ended",
            )
        };
        let queued = self.tickets.try_send((order, reply));
        queued.map_err(|_| untaken())?;
        let answer = tokio::time::timeout(PATIENCE, answer).await;
        answer.ok().and_then(Result::ok).ok_or_else(untaken)?
    }

    fn spend(&self) -> Answer {
        let mut allowance = (self.allowance.lock()).unwrap_or_else(PoisonError::into_inner);
        let left = (allowance.0 + RATE * allowance.1.elapsed().as_secs_f64()).min(RATE);
        let allowed = left >= 1.0;
        *allowance = (left - f64::from(allowed), Instant::now());
        allowed.then_some(()).ok_or_else(|| {
            let message = format!("more than {RATE} commands a second; slow down");
            Refusal::new(StatusCode::TOO_MANY_REQUESTS, message)
        })
    }
}

impl OrderReceiver {
    /// The flag that a stop raises. The loop reads it itself.
    pub fn stop_flag(&self) -> &Arc<AtomicBool> {
        &self.stop
    }

    /// Refuses what is waiting, and whatever comes later.
    pub fn close(&mut self) {
        self.tickets.close();
        while self.tickets.try_recv().is_ok() {}
    }

    /// Carries out one waiting command once the batches, of which `batch` is
    /// the newest, show what the last has done. Returns whether there was a command.
    pub fn serve(&mut self, batch: &Batch, session: &mut Session<'_>) -> bool {
        if self.stop.load(Ordering::Acquire) {
            self.close();
        }
        let mut taken = batch.commands.iter();
        if let Some(it) = taken.find(|it| Some(discriminant(&it.command)) == self.awaited) {
            (self.settled, self.awaited) = (it.cycle + LATENCY_CYCLES as u64 + 2, None);
        }
        if session.cycles() < self.settled {
            return false;
        }
        let Ok((order, reply)) = self.tickets.try_recv() else {
            return false;
        };
        if !reply.is_closed() {
            let sent = carry_out(order, session);
            if let Ok(Some(kind)) = sent {
                // The loop may be far ahead of a busy supervisor; one that is ending takes nothing.
                let timing = session.analysis().coefficients().settings().timing;
                self.settled = session.cycles() + timing.cycles(PATIENCE.as_secs_f64());
                self.awaited = Some(kind);
            }
            let _ = reply.send(sent.map(drop));
        }
        true
    }
}

/// Returns the kind of the last command that went to the loop, if any did.
fn carry_out(
    order: Order,
    session: &mut Session<'_>,
) -> Result<Option<Discriminant<Command>>, Refusal> {
    let faulted = matches!(session.last_record().state, State::Faulted(_));
    let is_leaving = matches!(
        session.last_record().robot,
        Some(RobotPhase::Releasing | RobotPhase::Retracting)
    );
    let commands: &[Command] = match order {
        Order::Arm {} if faulted => {
            return Err(conflict("a fault is latched; remove its cause and reset"));
        }
        Order::Arm {} if session.last_record().state == State::Running => {
            return Err(conflict("the cut is running already"));
        }
        Order::Arm {} if is_leaving => {
            return Err(conflict("the robot is retracting; arm when it is idle"));
        }
        Order::Arm {} if session.preflight() == Progress::Checking => {
            return Err(conflict(
                "the rig is being checked, and the cut starts if it passes",
            ));
        }
        Order::Arm {} => &[Command::Arm, Command::Start],
        Order::Disarm {} => &[Command::Disarm],
        Order::Reset {} => &[Command::Reset],
        Order::Finish {} => {
            session.finish();
            &[]
        }
        Order::Stop => {
            session.stop();
            &[]
        }
        Order::Set { settings } => {
            set(&settings, session)?;
            let kind = Command::Apply(*session.analysis().coefficients());
            return Ok(Some(discriminant(&kind)));
        }
    };
    let sent = commands.iter().try_for_each(|it| session.send(it));
    sent.map_err(conflict)?;
    Ok(commands.last().map(discriminant))
}

fn set(settings: &Map<String, Value>, session: &mut Session<'_>) -> Answer {
    let model = session.setup().model();
    let each = settings.iter().map(|(key, it)| assignment(key, it, model));
    let assignments = each.collect::<Result<Vec<_>, _>>()?;
    if assignments.is_empty() {
        return Err(invalid("settings is empty; name a key such as cut.depth"));
    }
    let next = session.setup().changed_in_run(&assignments);
    let next = next.map_err(invalid)?;
    let (before, after) = (model, next.model());
    // Switching off is always allowed. A gain set while off is checked, as an event may switch on.
    let switches_on = before.support.is_none() && after.support.is_some();
    if switches_on || (before.described_support, before.law) != (after.described_support, after.law)
    {
        require_stable(&next)?;
    }
    session.change(&assignments).map_err(invalid)
}

/// All that a client may change.
fn knobs() -> Vec<String> {
    let common = [
        "cut.speed",
        "cut.depth",
        "support.enabled",
        "support.law",
        "support.gain",
        "support.force",
    ];
    let dampers = LawName::ALL
        .into_iter()
        .filter(|(law, ..)| law.of_damper().is_some());
    let own = dampers.flat_map(|(_, law, _)| {
        ["damping_ratio", "bandwidth"].map(|key| format!("support.{law}.{key}"))
    });
    common.map(String::from).into_iter().chain(own).collect()
}

fn assignment(key: &str, value: &Value, model: &Model) -> Result<(String, toml::Value), Refusal> {
    let value = match value {
        _ if !knobs().iter().any(|knob| knob == key) => Err(format!(
            "cannot be changed from the dashboard; only {} can",
            knobs().join(", ")
        )),
        _ if key.starts_with("cut.") && model.described_cut.is_none() => {
            Err("the set-up has no [cut]".to_owned())
        }
        _ if key.starts_with("cut.") && !model.emulate => {
            Err("the cut is real, so the machine sets this".to_owned())
        }
        _ if key.starts_with("support.") && model.described_support.is_none() => {
            Err("the set-up has no [support]; add one with enabled = false".to_owned())
        }
        Value::Bool(_) | Value::Number(_) | Value::String(_) => {
            toml::Value::try_from(value).map_err(|error| error.to_string())
        }
        _ => Err("needs a number, true or false, or a quantity such as \"9 mm\"".to_owned()),
    };
    let value = value.map_err(|problem| invalid(format!("{key}: {problem}")))?;
    Ok((key.to_owned(), value))
}

/// Refuses a support under which the model's motion would not die out, even without a cut.
fn require_stable(setup: &Setup) -> Answer {
    let on = setup
        .with("support.enabled", true)
        .and_then(|it| it.runnable());
    let specification = on.map_err(invalid)?.specification;
    specification.check_stability().map_err(invalid)
}
