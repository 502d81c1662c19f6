//! The one error type, the table of its codes, and warnings.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::advice::{Question, Remedy};

/// A result whose error can be shown to a user as it is.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident = $status:literal,)*) => {
        /// What went wrong, as a stable name that programs can match on.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum Code { $($(#[$doc])* $name,)* }

        impl Code {
            /// The HTTP status of a reply with this code.
            pub(crate) fn status(self) -> u16 {
                match self { $(Self::$name => $status,)* }
            }
        }
    };
}

codes! {
    /// The body or query cannot be parsed.
    MalformedRequest = 400,
    /// A field or query parameter is not one that the route knows.
    UnknownField = 400,
    /// The token is missing, unknown or revoked.
    Unauthorized = 401,
    /// The caller may not do this.
    Forbidden = 403,
    /// No such route, resource or array.
    NotFound = 404,
    /// The route does not take this method.
    MethodNotAllowed = 405,
    /// The resource is not in a state that allows this.
    Conflict = 409,
    /// The job was cancelled.
    Cancelled = 409,
    /// The array has expired, and its job must be posted again.
    Expired = 410,
    /// The input is past a stated size limit.
    TooLarge = 413,
    /// The file is in no format that can be read.
    UnsupportedFormat = 415,
    /// A needed argument was not given.
    MissingArgument = 422,
    /// An argument has a value that cannot be used.
    InvalidArgument = 422,
    /// The input can be read in more than one way.
    AmbiguousInput = 422,
    /// The file is empty, cut off or inconsistent.
    DamagedFile = 422,
    /// Sizes that must agree do not.
    ShapeMismatch = 422,
    /// Two contacts are in one place.
    DuplicatePositions = 422,
    /// The method cannot handle these electrode positions.
    UnsupportedGeometry = 422,
    /// The selection leaves no channels, trials or samples.
    EmptySelection = 422,
    /// The selected data hold NaN or infinity.
    NonFiniteData = 422,
    /// The selected data do not vary.
    ConstantData = 422,
    /// There are too few channels, trials or samples for this analysis.
    TooLittleData = 422,
    /// The work needs more memory than the server allows.
    MemoryLimit = 422,
    /// The job ran for longer than a job may.
    TimeLimit = 422,
    /// The computation broke down on these data and parameters.
    NumericalFailure = 422,
    /// The queue is full.
    QueueFull = 429,
    /// A stored array does not match its checksum.
    DamagedStorage = 500,
    /// A fault of the service.
    Internal = 500,
    /// The service cannot take requests just now.
    Unavailable = 503,
    /// There is no room left in the data folder.
    StorageFull = 507,
    /// The owner's data would pass their quota.
    QuotaExceeded = 507,
}

/// A stable code, and a sentence that names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Error {
    /// The kind of failure.
    pub code: Code,
    /// The argument, its value and the remedy.
    pub detail: String,
    /// If an option for reading a file would settle it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) question: Option<Box<Question>>,
}

impl Error {
    pub(crate) fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, detail: abridged(detail.into()), question: None }
    }

    pub(crate) fn invalid(detail: impl Into<String>) -> Self {
        Self::new(Code::InvalidArgument, detail)
    }

    /// Sums of the data that are no longer finite. `what` is such as "the power".
    pub(crate) fn overflowed(what: &str) -> Self {
        Self::new(Code::NumericalFailure, format!("{what} overflowed; check the unit of the data"))
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::new(Code::Internal, cause.to_string())
    }

    /// Says which part of a larger request is at fault, such as `sources[1]`.
    pub(crate) fn within(self, part: impl Display) -> Self {
        Self { detail: abridged(format!("{part}: {}", self.detail)), ..self }
    }

    /// With the question that would settle it. Unless that has a reason, it gets the cause with which the detail starts.
    pub(crate) fn asking(self, question: Question) -> Self {
        let cause = self.detail.split_once("; ").map_or(&*self.detail, |(cause, _)| cause);
        let question = if question.reason.is_empty() { question.because(cause) } else { question };
        Self { question: Some(Box::new(question)), ..self }
    }
}

/// For what one can do without, such as a recording that has been deleted since.
pub fn if_present<T>(found: Result<T>) -> Result<Option<T>> {
    match found {
        Err(error) if error.code == Code::NotFound => Ok(None),
        found => found.map(Some),
    }
}

/// A detail may quote a text of any length. Its start names the cause and its end the remedy, so its middle goes.
fn abridged(detail: String) -> String {
    const KEPT_BYTES: usize = 2000;
    if detail.len() <= 2 * KEPT_BYTES {
        return detail;
    }
    let (start, end) = (detail.floor_char_boundary(KEPT_BYTES), detail.ceil_char_boundary(detail.len() - KEPT_BYTES));
    format!("{}…{}", &detail[..start], &detail[end..])
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.detail)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        use std::io::ErrorKind::{QuotaExceeded, StorageFull};
        match cause.kind() {
            StorageFull | QuotaExceeded => Self::new(
                Code::StorageFull,
                "the data folder's disk is full; delete recordings or jobs, or make room, and try again",
            ),
            _ => cause.downcast().unwrap_or_else(Self::internal),
        }
    }
}

/// Something a user should know before relying on a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name, such as `dead_channels`.
    pub code: String,
    /// What was found and what to do about it.
    pub detail: String,
    /// The channels concerned, numbered as uploaded.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<usize>,
    /// What can be done about it, for a program to apply.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) remedies: Vec<Remedy>,
}

impl Warning {
    pub(crate) fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.into(), detail: abridged(detail.into()), channels: Vec::new(), remedies: Vec::new() }
    }

    pub(crate) fn about(self, channels: Vec<usize>) -> Self {
        Self { channels, ..self }
    }

    pub(crate) fn offering(self, remedies: impl IntoIterator<Item = Remedy>) -> Self {
        Self { remedies: remedies.into_iter().collect(), ..self }
    }
}

/// Something that a fit found in the data and dealt with. Unlike a warning, it asks nothing of the user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Finding {
    /// A stable name, such as `channels_set_aside`.
    pub code: String,
    /// What was found and what was done.
    pub detail: String,
}

impl Finding {
    pub fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.into(), detail: detail.into() }
    }
}

/// Passes on `value` if it is a finite number.
pub fn require_finite(name: &str, value: f64) -> Result<f64> {
    if value.is_finite() {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} is {value}; give a finite number")))
}

/// Passes on `value` if it is finite and above zero.
pub fn require_positive(name: &str, value: f64) -> Result<f64> {
    if value.is_finite() && value > 0.0 {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} is {value}; give a number above zero")))
}

/// Passes on `value` if it is in the `allowed` range.
pub fn require_within<T: PartialOrd + Display>(name: &str, value: T, allowed: RangeInclusive<T>) -> Result<T> {
    if allowed.contains(&value) {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} is {value}; give a number from {} to {}", allowed.start(), allowed.end())))
}

/// Lists offenders in a message without letting it grow with the input.
pub fn list_some<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 32;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
