//! neo4rs never sets TCP_NODELAY and hides its sockets. Without the option, each message that is larger than
//! its buffer stalls for about 40 ms. So it is set on all of the process's sockets, which all want it.

use std::os::fd::{BorrowedFd, RawFd};

pub fn set_on_all_sockets() {
    let entries = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    for descriptor in entries.filter_map(|entry| entry.file_name().to_str()?.parse::<RawFd>().ok()) {
        // SAFETY: the descriptor serves one call that reads and writes no data. If it was closed meanwhile or
        // is no TCP socket, the call fails; if it now is another socket, that one gets the option.
        let _ = rustix::net::sockopt::set_tcp_nodelay(unsafe { BorrowedFd::borrow_raw(descriptor) }, true);
    }
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    #[test]
    fn a_socket_that_was_never_handed_over_gets_the_option() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        assert!(!socket.nodelay().unwrap());
        super::set_on_all_sockets();
        assert!(socket.nodelay().unwrap());
    }
}
