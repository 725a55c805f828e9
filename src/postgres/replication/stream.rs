//! The log as events. A task reads ahead into a queue that is bounded in bytes, and answers the server
//! all the while, so that a graph that is stuck does not cost the connection.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::{BufMut, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio_util::task::AbortOnDropHandle;

use super::pgoutput::{Decoder, EPOCH_MICROS};
use crate::change::{Event, Lsn};
use crate::engine;
use crate::error::Result;
use crate::postgres::connection::backend::Backend;
use crate::postgres::connection::errors::ended;
use crate::postgres::connection::socket::Socket;
use crate::postgres::connection::wire::Wire;

const READ_BYTES: usize = 64 << 10;
const STATUS_INTERVAL: Duration = Duration::from_secs(1);
/// The least time between two confirmations, since the slot need not hear of every small window.
const CONFIRMATION_PAUSE: Duration = Duration::from_millis(100);

/// The events of one read, with their room in the queue.
type Piece = (std::vec::IntoIter<Event>, OwnedSemaphorePermit);

pub struct Stream {
    queue: mpsc::UnboundedReceiver<Result<Piece>>,
    piece: Option<Piece>,
    room: Arc<Semaphore>,
    queue_bytes: usize,
    confirmed: watch::Sender<Lsn>,
    _connection: AbortOnDropHandle<()>,
}

impl Stream {
    pub(in crate::postgres) fn new(
        wire: Wire,
        backend: Backend,
        decoder: Decoder,
        queue_bytes: usize,
    ) -> Self {
        let (sender, queue) = mpsc::unbounded_channel();
        let (confirmed, confirmations) = watch::channel(Lsn::default());
        let (from_server, to_server) = tokio::io::split(wire.socket);
        let room = Arc::new(Semaphore::new(queue_bytes));
        let mut reader = Reader {
            from_server,
            inbox: wire.inbox,
            backend,
            decoder,
            queue: sender,
            room: room.clone(),
            queue_bytes,
        };
        let connection = async move {
            let Err(error) = tokio::select! {
                outcome = reader.run() => outcome,
                never = report(to_server, confirmations) => Ok(never),
            };
            let _ = reader.queue.send(Err(error));
        };
        let _connection = AbortOnDropHandle::new(tokio::spawn(connection));
        Self { queue, piece: None, room, queue_bytes, confirmed, _connection }
    }

    fn next_of_piece(&mut self) -> Option<Event> {
        let event = self.piece.as_mut()?.0.next();
        self.piece.take_if(|(events, _)| events.len() == 0);
        event
    }
}

impl engine::Stream for Stream {
    async fn next(&mut self) -> Result<Event> {
        loop {
            if let Some(event) = self.next_of_piece() {
                return Ok(event);
            }
            self.piece = Some(self.queue.recv().await.ok_or_else(ended)??);
        }
    }

    fn next_ready(&mut self) -> Option<Result<Event>> {
        loop {
            if let Some(event) = self.next_of_piece() {
                return Some(Ok(event));
            }
            match self.queue.try_recv().ok()? {
                Ok(piece) => self.piece = Some(piece),
                Err(error) => return Some(Err(error)),
            }
        }
    }

    fn queue_fill(&self) -> Box<dyn Fn() -> f64 + Send> {
        let (room, all) = (self.room.clone(), self.queue_bytes as f64);
        Box::new(move || 1.0 - room.available_permits() as f64 / all)
    }

    fn confirm(&self, lsn: Lsn) {
        self.confirmed.send_if_modified(|confirmed| std::mem::replace(confirmed, lsn) != lsn);
    }
}

struct Reader {
    from_server: ReadHalf<Socket>,
    inbox: BytesMut,
    backend: Backend,
    decoder: Decoder,
    queue: mpsc::UnboundedSender<Result<Piece>>,
    room: Arc<Semaphore>,
    queue_bytes: usize,
}

impl Reader {
    async fn run(&mut self) -> Result<Infallible> {
        loop {
            let mut events = Vec::new();
            let outcome = self.decoder.feed(&mut self.inbox, &mut events);
            if !events.is_empty() {
                // A row that is larger than the queue has the whole queue to itself.
                let bytes = size_in_memory(&events).min(self.queue_bytes) as u32;
                let permit = self.room.clone().acquire_many_owned(bytes).await.map_err(|_| ended())?;
                let _ = self.queue.send(Ok((events.into_iter(), permit)));
            }
            outcome?;
            if self.inbox.len() < READ_BYTES && self.inbox.try_reclaim(16 * READ_BYTES) {
                // The buffer grew for one huge row, and is shrunk again.
                self.inbox = BytesMut::from(&self.inbox[..]);
            }
            self.inbox.reserve(READ_BYTES);
            let mut space = (&mut self.inbox).limit(READ_BYTES);
            if self.backend.answer(self.from_server.read_buf(&mut space)).await? == 0 {
                return Err(ended());
            }
        }
    }
}

fn size_in_memory(events: &Vec<Event>) -> usize {
    let rows =
        events.iter().map(|event| if let Event::Change(_, change) = event { change.size() } else { 0 });
    events.capacity() * size_of::<Event>() + rows.sum::<usize>()
}

/// Keeps sending status updates. Each asks for an answer, so a healthy server is never silent.
async fn report(mut to_server: WriteHalf<Socket>, mut confirmations: watch::Receiver<Lsn>) -> Infallible {
    loop {
        let status = status(*confirmations.borrow_and_update());
        // The reader finds the same failure, after whatever the server said about it.
        let _ = to_server.write_all(&status).await;
        tokio::time::sleep(CONFIRMATION_PAUSE).await;
        let _ = tokio::time::timeout(STATUS_INTERVAL - CONFIRMATION_PAUSE, confirmations.changed()).await;
    }
}

/// A standby status update in a CopyData frame: written, flushed and applied, the time, and a wish for a reply.
fn status(confirmed: Lsn) -> Vec<u8> {
    let now = chrono::Utc::now().timestamp_micros() - EPOCH_MICROS;
    let body = [&b"r"[..], &confirmed.0.to_be_bytes().repeat(3), &now.to_be_bytes(), &[1]].concat();
    [&b"d"[..], &(body.len() as u32 + 4).to_be_bytes(), &body].concat()
}
