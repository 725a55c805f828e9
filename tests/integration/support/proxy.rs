//! Stands between walgraph and one of the test's own servers, to stall or cut the connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

pub struct Proxy {
    pub port: u16,
    shared: Arc<(Mutex<State>, Condvar)>,
}

#[derive(Default)]
struct State {
    /// How many more bytes the server gets. None for no limit.
    budget: Option<usize>,
    stalled: bool,
    refusing: bool,
    sockets: Vec<TcpStream>,
}

impl Proxy {
    pub fn to(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        let shared = proxy.shared.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) else { continue };
                let mut state = shared.0.lock().unwrap();
                if state.refusing {
                    continue;
                }
                let copy =
                    |socket: &TcpStream| socket.set_nodelay(true).and_then(|()| socket.try_clone()).unwrap();
                state.sockets.extend([copy(&client), copy(&server)]);
                let (requests, replies, gate) =
                    ((copy(&client), copy(&server)), (server, client), shared.clone());
                thread::spawn(move || pump(requests, |bytes| admit(&gate, bytes)));
                thread::spawn(move || pump(replies, |_| ()));
            }
        });
        proxy
    }

    pub fn stall_after(&self, bytes: usize) {
        self.change(|state| (state.budget, state.stalled) = (Some(bytes), false));
    }

    pub fn await_stall(&self) {
        let (state, changed) = &*self.shared;
        let waited =
            changed.wait_timeout_while(state.lock().unwrap(), super::PATIENCE, |it| !it.stalled).unwrap().1;
        assert!(!waited.timed_out(), "walgraph never sent that much");
    }

    /// Ends every connection, and every new one until [`Self::open`].
    pub fn cut(&self) {
        self.change(|state| {
            state.refusing = true;
            state.sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
        });
    }

    pub fn open(&self) {
        self.change(|state| (state.budget, state.refusing) = (None, false));
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.shared.0.lock().unwrap());
        self.shared.1.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
    }
}

fn admit((state, changed): &(Mutex<State>, Condvar), bytes: usize) {
    let mut state = state.lock().unwrap();
    while state.budget.is_some_and(|budget| budget < bytes) {
        state.budget = Some(0);
        if !std::mem::replace(&mut state.stalled, true) {
            changed.notify_all();
        }
        state = changed.wait(state).unwrap();
    }
    state.budget = state.budget.map(|budget| budget - bytes);
}

fn pump((mut from, mut to): (TcpStream, TcpStream), admit: impl Fn(usize)) {
    let mut buffer = [0; 16 * 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        admit(length);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
