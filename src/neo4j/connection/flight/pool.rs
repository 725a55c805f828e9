//! Sends flights, each over a connection that is free.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;
use std::time::{Duration, Instant};

use serde_json::Value as Json;

use super::combination::Combination;
use super::combiner::Combiner;
use super::packstream::Message;
use super::socket::{Answer, Socket};
use super::{Flight, combined_run};
use crate::error::{Kind, Result};
use crate::neo4j::connection::client::Graph;
use crate::neo4j::connection::errors::{from_server, is_failed_assertion};
use crate::value::Value;

const RESET: u8 = 0x0F;
const BEGIN: u8 = 0x11;
const COMMIT: u8 = 0x12;
const PULL: u8 = 0x3F;

/// A connection that has been idle for longer is not used again. A proxy may have closed it without a word.
const LONGEST_IDLE: Duration = Duration::from_secs(60);

/// The connections on which one writer sends its flights.
pub struct FlightPool {
    graph: Graph,
    /// Each with the time since which it is idle. The latest is last.
    idle: RefCell<Vec<(Socket, Instant)>>,
    has_unanswered_flight: Cell<bool>,
    combiner: Rc<Combiner>,
}

impl FlightPool {
    pub fn new(graph: Graph) -> Self {
        Self {
            graph,
            idle: RefCell::default(),
            has_unanswered_flight: Cell::new(false),
            combiner: Rc::default(),
        }
    }

    /// Keeps a combination that fits the flights. It has to be polled beside them.
    pub fn combining(&self) -> impl Future<Output = Infallible> + use<> {
        let (combiner, graph) = (self.combiner.clone(), self.graph.clone());
        // Without parameters the statement finds no lease, so it fails as soon as Neo4j has planned it.
        let plan = async move |combination: &Combination| {
            Self::new(graph.clone()).send_alone(combined_run(combination, |_| None)).await.map(drop)
        };
        async move { combiner.run(plan).await }
    }

    /// Forgets which statements are frequent, since the indexes that they name may be gone.
    pub fn forget_combination(&self) {
        self.combiner.forget();
    }

    /// Fails if a flight was given up before its answer. That flight may yet commit, after anything that is written
    /// later, until a new claim fences it.
    pub fn require_all_answered(&self) -> Result<()> {
        match self.has_unanswered_flight.get() {
            true => {
                Err(Kind::Outdated.because("a transaction was sent to Neo4j, and its outcome is not known"))
            }
            false => Ok(()),
        }
    }

    /// Sends a flight. Returns the result of each statement, or `None` if an assertion failed.
    pub async fn send(&self, flight: &Flight) -> Result<Option<Vec<Json>>> {
        if let Some((run, places)) = flight.combined(&self.combiner) {
            tracing::trace!("sending {} statements as one", places.len());
            let pick = |all: Json| Vec::from_iter(places.iter().map(|&place| all[place].clone()));
            return Ok(self.send_alone(run).await?.map(pick));
        }
        let (mut begin, pull, commit) = (Message::new(BEGIN, 1), pull_all(), Message::new(COMMIT, 0));
        self.pack_database(&mut begin);
        let statements = flight.statements.iter().flat_map(|it| [&it.run, &pull]);
        let messages = Vec::from_iter([&begin].into_iter().chain(statements).chain([&commit]));
        // The answers to BEGIN and the first RUN come before that to the first PULL.
        Ok(self.exchange(&messages).await?.map(|answers| answers.into_iter().skip(2).step_by(2).collect()))
    }

    /// Sends a RUN that lacks its last field, as a transaction of its own.
    async fn send_alone(&self, mut run: Message) -> Result<Option<Json>> {
        self.pack_database(&mut run);
        Ok(self.exchange(&[&run, &pull_all()]).await?.and_then(|mut answers| answers.pop()))
    }

    fn pack_database(&self, message: &mut Message) {
        match self.graph.database() {
            Some(database) => message.map(1).text("db").text(database),
            None => message.map(0),
        };
    }

    /// Returns the answer to each message, or `None` if an assertion failed.
    async fn exchange(&self, messages: &[&Message]) -> Result<Option<Vec<Json>>> {
        let mut socket = self.take_socket().await?;
        let unanswered = Unanswered(&self.has_unanswered_flight);
        let answer = socket.exchange(messages).await?;
        std::mem::forget(unanswered);
        // After a failure, the server takes nothing but RESET, which also frees the transaction's locks.
        if matches!(answer, Answer::Success(_)) || socket.exchange(&[&Message::new(RESET, 0)]).await.is_ok() {
            self.idle.borrow_mut().push((socket, Instant::now()));
        }
        match answer {
            Answer::Success(answers) => Ok(Some(answers)),
            Answer::Failure { code, .. } if is_failed_assertion(&code) => Ok(None),
            Answer::Failure { code, message } => Err(from_server(&code, &message)),
        }
    }

    async fn take_socket(&self) -> Result<Socket> {
        self.idle.borrow_mut().retain(|(_, since)| since.elapsed() < LONGEST_IDLE);
        let idle = self.idle.borrow_mut().pop();
        match idle {
            Some((socket, _)) => Ok(socket),
            None => Box::pin(Socket::connect(&self.graph)).await,
        }
    }
}

/// Sets its flag when it is dropped.
struct Unanswered<'a>(&'a Cell<bool>);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.0.set(true);
    }
}

fn pull_all() -> Message {
    let mut pull = Message::new(PULL, 1);
    pull.map(1).text("n").value(&Value::Integer(-1));
    pull
}
