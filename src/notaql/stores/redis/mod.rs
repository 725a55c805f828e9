//! One of a Redis server's databases.

mod entry;

use std::fmt;
use std::time::Duration;

use redis::{Client, Connection, ConnectionInfo, FromRedisValue, IntoConnectionInfo, Pipeline, RedisError};

use self::entry::{Bytes, Entry, Wish};
use super::given::Given;
use super::shelf::Shelf;
use super::{Context, Store};
use crate::config::Amount;
use crate::error::{Error, Kind, Result};
use crate::item::{Item, Items, Mode, Tally};

pub const PARAMETERS: &[&str] = &["database", "url", "password_file", "pattern", "numbers"];

const BATCH: Amount = Amount { rows: 500, bytes: 4 << 20 };

pub struct Redis {
    server: ConnectionInfo,
    pattern: String,
    reads_numbers: bool,
    timeout: Duration,
}

impl Redis {
    pub fn new(given: &Given, context: &Context) -> Result<Self> {
        let url = given.text("url")?.unwrap_or_else(|| "redis://127.0.0.1:6379".to_owned());
        let server = url.as_str().into_connection_info();
        let server = server.map_err(|_| {
            given.wrong("url", "like 'redis://user:password@host:6379', or rediss:// for TLS")
        })?;
        // Hashes then come as the pairs that `entries` expects.
        let mut login = server.redis_settings().clone().set_protocol(redis::ProtocolVersion::RESP2);
        if let Some(database) = given.count("database")? {
            login = login.set_db(database.into());
        }
        if let Some(password) = given.password()? {
            login = login.set_password(password);
        }
        Ok(Self {
            server: server.set_redis_settings(login),
            pattern: given.text("pattern")?.unwrap_or_else(|| "*".to_owned()),
            reads_numbers: given.flag("numbers")?.unwrap_or(false),
            timeout: context.settings.timeout,
        })
    }

    fn connect(&self) -> Result<Connection> {
        let connect = || {
            let mut connection =
                Client::open(self.server.clone())?.get_connection_with_timeout(self.timeout)?;
            connection.set_read_timeout(Some(self.timeout))?;
            connection.set_write_timeout(Some(self.timeout))?;
            redis::cmd("PING").exec(&mut connection).map(|()| connection)
        };
        connect().map_err(|error| self.failed(&error))
    }

    fn failed(&self, error: &RedisError) -> Error {
        let mut cause = format!("{self}: {error}");
        // A server that does not know AUTH quotes its arguments.
        if let Some(password) = self.server.redis_settings().password().filter(|it| !it.is_empty()) {
            cause = cause.replace(password, "***");
        }
        if error.is_timeout() {
            Kind::Unreachable
                .because(format!("{self}: no answer within {} s", self.timeout.as_secs()))
                .remedy("check `url`, or raise the setting timeout_seconds")
        } else if error.is_io_error() {
            Kind::Unreachable.because(cause).remedy("check `url`, and that the server is up")
        } else if error.is_cluster_error() {
            Kind::Refused.because(cause).remedy("the engine is for a single server, not a cluster")
        } else {
            Kind::Refused
                .because(cause)
                .remedy("check `database`, and the user and password in `url` or `password_file`")
        }
    }

    fn run<T: FromRedisValue>(&self, connection: &mut Connection, commands: &Pipeline) -> Result<Vec<T>> {
        if commands.is_empty() {
            return Ok(Vec::new());
        }
        commands.query(connection).map_err(|error| self.failed(&error))
    }

    fn entries(&self, connection: &mut Connection, keys: &[&Bytes]) -> Result<Vec<Entry>> {
        let (mut ask_types, mut ask_values) = (redis::pipe(), redis::pipe());
        keys.iter().for_each(|key| _ = ask_types.cmd("TYPE").arg(key));
        let types: Vec<String> = self.run(connection, &ask_types)?;
        for (key, type_name) in keys.iter().zip(&types) {
            match type_name.as_str() {
                "list" => ask_values.cmd("LRANGE").arg(key).arg(0).arg(-1),
                "zset" => ask_values.cmd("ZRANGE").arg(key).arg(0).arg(-1),
                "set" => ask_values.cmd("SMEMBERS").arg(key),
                "hash" => ask_values.cmd("HGETALL").arg(key),
                // It gives nothing for another type.
                _ => ask_values.cmd("MGET").arg(key),
            };
        }
        let values: Vec<Vec<Option<Bytes>>> = self.run(connection, &ask_values)?;
        let entry = |(name, parts): (String, Vec<_>)| Entry::new(name, parts.into_iter().flatten().collect());
        Ok(types.into_iter().zip(values).map(entry).collect())
    }

    fn merge(&self, connection: &mut Connection, items: &dyn Items, mode: Mode) -> Result<Tally> {
        let (mut wishes, mut amount, mut tally) = (Vec::new(), Amount::default(), Tally::default());
        let mut send = |wishes: Vec<Wish>| {
            let entries = self.entries(connection, &Vec::from_iter(wishes.iter().map(|it| &it.key)))?;
            let mut commands = redis::pipe();
            for (wish, entry) in wishes.iter().zip(entries) {
                let (before, is_new) = (commands.len(), entry == Entry::Absent);
                wish.fulfil(entry, commands.atomic()).map_err(|error| error.during(self))?;
                *match commands.len() > before {
                    true if is_new => &mut tally.made,
                    true => &mut tally.changed,
                    false => &mut tally.unchanged,
                } += 1;
            }
            if mode == Mode::Write {
                self.run::<redis::Value>(connection, &commands).map(drop)
            } else {
                Ok(())
            }
        };
        items.each(&mut |item| {
            let wish = Wish::new(item)?;
            amount.add_row(wish.bytes());
            wishes.push(wish);
            if amount.reaches(BATCH) {
                amount = Amount::default();
                send(std::mem::take(&mut wishes))?;
            }
            Ok(())
        })?;
        send(wishes).map(|()| tally)
    }
}

impl fmt::Display for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "database {} in Redis at {}", self.server.redis_settings().db(), self.server.addr())
    }
}

impl Store for Redis {
    fn check_input(&self) -> Result<()> {
        self.connect().map(drop)
    }

    fn check_output(&self, has_ids: bool) -> Result<()> {
        if has_ids { self.check_input() } else { Err(entry::no_key()) }
    }

    fn read(&self, take: &mut dyn FnMut(Item) -> Result<()>) -> Result<()> {
        let connection = &mut self.connect()?;
        // SCAN may give a key twice.
        let (mut seen, mut cursor, mut left_out) = (Shelf::new()?, 0_u64, 0_u64);
        loop {
            let mut scan = redis::cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(&self.pattern).arg("COUNT").arg(BATCH.rows);
            let (next, found): (u64, Vec<Bytes>) = scan.query(connection).map_err(|it| self.failed(&it))?;
            let mut keys = Vec::new();
            for key in &found {
                keys.extend(seen.put(key, &[])?.then_some(key));
            }
            for (key, entry) in keys.iter().zip(self.entries(connection, &keys)?) {
                left_out += u64::from(matches!(entry, Entry::Other(_)));
                entry.into_item(key, self.reads_numbers).map_or(Ok(()), &mut *take)?;
            }
            cursor = next;
            if cursor == 0 {
                break;
            }
        }
        if left_out > 0 {
            tracing::warn!(
                "{self}: streams and modules' types are not read, which leaves out {left_out} of the keys"
            );
        }
        Ok(())
    }

    fn write(&self, items: &dyn Items, mode: Mode) -> Result<Tally> {
        let connection = &mut self.connect()?;
        // Redis takes nothing back, so whatever can be refused is refused first.
        let foreseen = self.merge(connection, items, Mode::DryRun)?;
        let has_work = mode == Mode::Write && foreseen.made + foreseen.changed > 0;
        if has_work { self.merge(connection, items, mode) } else { Ok(foreseen) }
    }
}
