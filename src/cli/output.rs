//! What the program prints and logs. Text that came from a file or a request can neither start a line nor reach the
//! terminal as an escape.

use std::fmt::Display;
use std::io::{self, Write};

use clap::ValueEnum;
use tracing_subscriber::EnvFilter;

use crate::domain::{Error, Result, printable};

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Prints the program's own text. A reader that has gone away is no reason to stop.
pub fn say(text: impl Display) {
    writeln!(io::stdout(), "{text}").ok();
}

/// Prints one line, which may quote anything, on standard error.
pub fn tell(line: impl AsRef<str>) {
    io::stderr().write_all(format!("{}\n", printable(line.as_ref())).as_bytes()).ok();
}

/// The logger writes each event at once and whole.
struct LogLines;

impl Write for LogLines {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        tell(String::from_utf8_lossy(event).trim_end_matches('\n'));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start_logging(filter: &str, format: LogFormat) -> Result<()> {
    // sqlx would log whole statements, and warn of each that waits its turn.
    let filter = EnvFilter::try_new(format!("sqlx=error,{filter}"))
        .map_err(|error| Error::invalid(format!("--log is {filter:?}: {error}; give a level such as debug")))?;
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| LogLines).with_target(false);
    match format {
        LogFormat::Text => logger.with_ansi(false).log_internal_errors(false).init(),
        LogFormat::Json => logger.json().flatten_event(true).with_span_list(false).log_internal_errors(false).init(),
    }
    std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    Ok(())
}
