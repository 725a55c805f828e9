//! The processes that keep one graph, and what may befall them.

use fastrand::Rng;
use rustix::process::Signal;

use crate::support::{Daemon, World};

pub struct Fleet(Vec<(&'static str, Option<Daemon>)>);

impl Fleet {
    pub fn start(world: &World, commands: &[&'static str]) -> Self {
        let mut fleet = Self(commands.iter().map(|&command| (command, None)).collect());
        fleet.revive(world);
        fleet
    }

    pub fn kill(&mut self, rng: &mut Rng) {
        *self.one(rng) = None;
    }

    pub fn kill_all(&mut self) {
        self.0.iter_mut().for_each(|(_, daemon)| *daemon = None);
    }

    pub fn stop(&mut self, rng: &mut Rng) {
        if let Some(mut daemon) = self.one(rng).take() {
            daemon.signal(Signal::CONT);
            daemon.stop();
        }
    }

    pub fn freeze(&mut self, rng: &mut Rng) {
        self.one(rng).iter_mut().for_each(|daemon| daemon.signal(Signal::STOP));
    }

    /// Wakes or starts each that is not at work.
    pub fn revive(&mut self, world: &World) {
        for (command, daemon) in &mut self.0 {
            daemon.get_or_insert_with(|| Daemon::spawn(&mut world.command(&[command]))).signal(Signal::CONT);
        }
    }

    fn one(&mut self, rng: &mut Rng) -> &mut Option<Daemon> {
        let index = if self.0.len() > 1 { rng.usize(..self.0.len()) } else { 0 };
        eprintln!("=== of {} {index}", self.0[index].0);
        &mut self.0[index].1
    }
}
