//! One connection, and plain statements on it.
//!
//! The client is asynchronous. Each connection has a runtime of its own, which runs on the calling
//! thread and only during a call.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_core::{Cancel, Error, ErrorKind, Result, quote_text};
use postgres_openssl::MakeTlsConnector;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;
use tokio_postgres::error::DbError;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, SimpleQueryMessage};

use crate::address::Address;
use crate::error::ServerError;

/// `MERGE` came with it.
const OLDEST_VERSION: u32 = 15;

/// How often a wait looks for a cancel.
const TICK: Duration = Duration::from_millis(50);

/// A server that has not answered so long after a cancel is left.
const CANCEL_WAIT: Duration = Duration::from_secs(3);

/// Quoting relies on the first. The others make values read as the embedded engine's do.
const SETTINGS: &str = "SET standard_conforming_strings = on; SET DateStyle = ISO; \
    SET IntervalStyle = postgres; SET bytea_output = escape; SET extra_float_digits = 1";

pub(crate) struct Client {
    pub raw: tokio_postgres::Client,
    runtime: ClientRuntime,
    tls: MakeTlsConnector,
    cancel: Cancel,
    pub notices: Mutex<mpsc::Receiver<DbError>>,
    /// Why it is of no more use.
    loss: Arc<OnceLock<String>>,
    /// Once this is set, a call that takes longer is taken for the loss of the server.
    pub longest_call: OnceLock<Duration>,
}

impl Client {
    /// `label` is its `application_name`, unless the address has one. Setting `cancel` stops a call.
    pub(crate) fn open(address: &Address, label: &str, cancel: Cancel) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(Error::io)?;
        let log_in = |index: usize| -> Result<_> {
            let mut config = address.configs[index].clone();
            config.application_name(application_name(address, label));
            // The client's own timeout covers the socket, but not the login.
            let each = config.get_connect_timeout().copied().unwrap_or(Duration::from_secs(3600));
            let limit = each.saturating_mul(config.get_hosts().len() as u32) + TICK;
            let connected = runtime
                .block_on(async { timeout(limit, config.connect(address.tls.clone())).await });
            let silent = |_| Error::of(ErrorKind::Lost, "the server does not answer the login");
            let connected = connected.map_err(silent)?.map_err(ServerError::from)?;
            address.last_reached.store(index, Ordering::Relaxed);
            Ok(connected)
        };
        let first = address.last_reached.load(Ordering::Relaxed);
        let others = (0..address.configs.len()).filter(|&index| index != first);
        let (raw, mut driver) =
            others.fold(log_in(first), |earlier, index| earlier.or_else(|_| log_in(index)))?;

        let version = driver.parameter("server_version").unwrap_or_default();
        let major = version.split(|it: char| !it.is_ascii_digit()).next();
        if major.and_then(|digits| digits.parse().ok()) < Some(OLDEST_VERSION) {
            return Err(Error::invalid(format!(
                "the server has version {version}, and Penstock needs {OLDEST_VERSION} or later"
            )));
        }
        let ((heard, notices), loss) = (mpsc::channel(), Arc::<OnceLock<String>>::default());
        let cause = loss.clone();
        runtime.spawn(async move {
            while let Some(message) = poll_fn(|context| driver.poll_message(context)).await {
                match message {
                    Ok(AsyncMessage::Notice(notice)) => _ = heard.send(notice),
                    Ok(_) => {}
                    Err(error) => return drop(cause.set(ServerError::from(error).error.message)),
                }
            }
        });
        let connection = Self {
            raw,
            runtime: ClientRuntime(runtime),
            tls: address.tls.clone(),
            cancel,
            notices: Mutex::new(notices),
            longest_call: OnceLock::new(),
            loss,
        };
        let zone = address.time_zone.as_deref().map(quote_text);
        let zone = zone.map(|zone| format!("; SET TimeZone = {zone}")).unwrap_or_default();
        connection.execute_script(&format!("{SETTINGS}{zone}")).map(|()| connection)
    }

    /// Makes it what [`Self::open`] would give, without another login.
    pub(crate) fn hand_over(
        mut self,
        address: &Address,
        label: &str,
        cancel: Cancel,
    ) -> Result<Self> {
        self.cancel = cancel;
        let name = application_name(address, label);
        self.execute("SET application_name = $1", &[name]).map(|_| self)
    }

    /// The first value that some statements give. They are sent as text, and so need no session to hold them.
    pub(crate) fn value_unprepared(&self, sql: &str) -> Result<String> {
        let value = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
            _ => None,
        };
        Ok(self.wait(self.raw.simple_query(sql))?.iter().find_map(value).unwrap_or_default())
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.loss.get().is_some() || self.raw.is_closed()
    }

    /// Runs a call of the client to its end.
    pub(crate) fn wait<T, E: Into<ServerError>>(
        &self,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, ServerError> {
        self.notices.lock().try_iter().for_each(drop);
        let done = match self.loss.get() {
            Some(cause) => Err(Error::of(ErrorKind::Lost, cause).into()),
            None => self.runtime.0.block_on(self.until_cancelled(call)),
        };
        done.map_err(|mut failure| {
            if failure.error.kind == ErrorKind::Lost {
                let cause = self.loss.get_or_init(|| failure.error.message.clone());
                failure.error.message = format!("the connection to PostgreSQL is lost: {cause}");
            }
            failure
        })
    }

    async fn until_cancelled<T, E: Into<ServerError>>(
        &self,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, ServerError> {
        let (mut call, mut cancelled) = (pin!(call), None::<Instant>);
        let started = Instant::now();
        loop {
            match (timeout(TICK, &mut call).await, cancelled) {
                (Ok(done), _) => return done.map_err(Into::into),
                _ if self
                    .longest_call
                    .get()
                    .is_some_and(|longest| started.elapsed() > *longest) =>
                {
                    return Err(Error::of(ErrorKind::Lost, "it does not answer").into());
                }
                (_, Some(since)) if since.elapsed() > CANCEL_WAIT => {
                    return Err(Error::of(ErrorKind::Lost, "it does not answer a cancel").into());
                }
                (_, None) if self.cancel.is_set() => {
                    cancelled = Some(Instant::now());
                    self.interrupt().await;
                }
                _ => {}
            }
        }
    }

    pub(crate) async fn interrupt(&self) {
        let token = self.raw.cancel_token();
        // If the request does not arrive, the statement goes on, and the caller sees that.
        _ = timeout(CANCEL_WAIT, token.cancel_query(self.tls.clone())).await;
    }

    pub(crate) fn execute_script(&self, script: &str) -> Result<()> {
        Ok(self.wait(self.raw.batch_execute(checked(script)?))?)
    }

    /// Runs one statement with `texts` in place of `$1`, `$2` and so on. Gives the rows changed.
    pub(crate) fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        let messages = self.wait(self.raw.simple_query(checked(&bind(sql, texts))?))?;
        Ok(match messages.last() {
            Some(SimpleQueryMessage::CommandComplete(rows)) => *rows,
            _ => 0,
        })
    }

    /// Like [`Self::execute`], with `bytes` bound after the texts.
    pub(crate) fn execute_with_bytes(
        &self,
        sql: &str,
        texts: &[&str],
        bytes: Vec<u8>,
    ) -> Result<u64> {
        let mut values = typed(texts);
        values.push((&bytes, Type::BYTEA));
        Ok(self.wait(self.raw.execute_typed(sql, &values))?)
    }

    /// The first value of a result, which is a `bytea`.
    pub(crate) fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>> {
        let rows = self.wait(self.raw.query_typed(sql, &typed(texts)))?;
        Ok(rows.first().and_then(|row| row.try_get(0).ok()))
    }

    /// The whole of a small result, as text.
    pub(crate) fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Vec<Option<String>>>> {
        let messages = self.wait(self.raw.simple_query(checked(&bind(sql, texts))?))?;
        let values = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|index| row.get(index).map(str::to_owned)).collect())
            }
            _ => None,
        };
        Ok(messages.iter().filter_map(values).collect())
    }

    /// The first value of a result, as text. It is empty for NULL.
    pub(crate) fn value(&self, sql: &str, texts: &[&str]) -> Result<String> {
        Ok(self.rows(sql, texts)?.into_iter().flatten().next().flatten().unwrap_or_default())
    }

    /// Does `work` inside the open transaction, which outlives an error of it.
    pub(crate) fn attempt<T, E: From<Error>>(
        &self,
        work: impl FnOnce() -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.execute_script("SAVEPOINT penstock")?;
        let done = work();
        if done.is_ok() {
            self.execute_script("RELEASE penstock")?;
        } else if !self.is_lost() {
            self.execute_script("ROLLBACK TO penstock; RELEASE penstock")?;
        }
        done
    }
}

fn application_name<'a>(address: &'a Address, label: &'a str) -> &'a str {
    let own = if label.is_empty() { "penstock" } else { label };
    address.configs[0].get_application_name().unwrap_or(own)
}

/// It is dropped after the client, and then lets that say goodbye, without which the server logs an error.
struct ClientRuntime(Runtime);

impl Drop for ClientRuntime {
    fn drop(&mut self) {
        self.0.block_on(tokio::task::yield_now());
    }
}

/// The protocol ends a statement at a NUL.
pub(crate) fn checked(sql: &str) -> Result<&str> {
    match sql.contains('\0') {
        true => Err(Error::of(ErrorKind::Data, "PostgreSQL takes no text that has NUL")),
        false => Ok(sql),
    }
}

fn typed<'a>(texts: &'a [&str]) -> Vec<(&'a (dyn ToSql + Sync), Type)> {
    texts.iter().map(|text| (text as &(dyn ToSql + Sync), Type::TEXT)).collect()
}

/// Quotes each text into its place. Only a statement without bound values gives its result as text.
pub(crate) fn bind(sql: &str, texts: &[&str]) -> String {
    let (mut bound, mut rest) = (String::new(), sql);
    while let Some(at) = rest.find(['\'', '"', '$']).filter(|_| !texts.is_empty()) {
        let (mark, after) = (&rest[at..=at], &rest[at + 1..]);
        let length = match mark {
            "$" => after.bytes().take_while(u8::is_ascii_digit).count(),
            _ => after.find(mark).map_or(after.len(), |end| end + 1),
        };
        let number = after[..length].parse::<usize>().ok().filter(|_| mark == "$");
        match number.and_then(|number| texts.get(number.checked_sub(1)?)) {
            Some(text) => bound.extend([&rest[..at], &quote_text(text)]),
            None => bound += &rest[..=at + length],
        }
        rest = &after[length..];
    }
    bound + rest
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_text_is_quoted_into_its_place_and_nowhere_else() {
        assert_eq!(
            super::bind("SELECT $2, '$1''$1', \"$1\", $1::INT, $3, $", &["'; $2", "b"]),
            "SELECT 'b', '$1''$1', \"$1\", '''; $2'::INT, $3, $"
        );
    }
}
