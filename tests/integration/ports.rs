//! The ports that servers get in tests and in the demo, which may run side by side.

use std::collections::HashSet;
use std::net::TcpListener;

use xtask::Ports;

#[test]
fn two_takers_never_get_the_same_port_though_no_server_has_opened_it_yet() {
    let mut takers = [Ports::none(), Ports::none()];
    let taken: HashSet<u16> = (0..500).map(|turn| takers[turn % 2].take().unwrap()).collect();
    assert_eq!(taken.len(), 500);
}

#[test]
fn a_port_that_another_program_listens_on_is_passed_over() {
    let mut ports = Ports::none();
    let next = ports.take().unwrap() + 1;
    // If this fails, a program already listens there.
    let _other_program = TcpListener::bind(("127.0.0.1", next));
    assert_ne!(ports.take().unwrap(), next);
}
