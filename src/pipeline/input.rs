//! What sources hand to the pipeline, and the one table of the kinds of input.

use anyhow::ensure;
use bytes::Bytes;

use super::decoder::{self, Decode};
use crate::{
    event::{
        Field, Name, PositionReport, Record, RecordKind, StationField, ValidationError,
        payload::RawEvent,
    },
    mapping::{Mapping, built_in, payload::Format},
    store::Checkpoint,
};

/// An event takes one permit, and one more for each of these.
const BYTES_PER_PERMIT: usize = 2048;

/// What an input reports. [`InputKind::spec`] has all that differs between the kinds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumIter)]
pub enum InputKind {
    Incident,
    Position,
    Weather,
    Outcome,
}

/// One row of the table of input kinds.
pub struct InputSpec {
    /// The level after `milepost/in/`, the kind in `--topic`, and the label in metrics.
    pub word: &'static str,
    /// The last part of the HTTP route that takes it, as in `POST /api/events`.
    pub route: Option<&'static str>,
    /// Whether `--share-group` splits it among nodes. A shared subscription deals out single
    /// messages, so it would scatter what belongs together, such as one vehicle's positions.
    pub is_shared: bool,
    /// How its payloads are read, unless a mapping is named.
    pub format: Format,
    /// Whether a name is that of one of its fields.
    pub has_field: fn(&str) -> bool,
    /// `None` for a kind that goes to the vehicle tracker, and is not stored.
    pub(super) decode: Option<Decode>,
}

impl InputKind {
    pub fn spec(self) -> InputSpec {
        match self {
            Self::Incident => InputSpec {
                word: "incident",
                route: Some("events"),
                is_shared: true,
                format: Format::Incidents,
                has_field: |name| Field::from_name(name).is_some(),
                decode: Some(decoder::incident),
            },
            Self::Position => InputSpec {
                word: "position",
                route: None,
                is_shared: false,
                format: Format::Own,
                has_field: PositionReport::has_field,
                decode: None,
            },
            Self::Weather => InputSpec {
                word: "weather",
                route: Some("observations"),
                is_shared: false,
                format: Format::Observations,
                has_field: |name| StationField::from_name(name).is_some(),
                decode: Some(decoder::observation),
            },
            Self::Outcome => InputSpec {
                word: "outcome",
                route: Some("outcomes"),
                is_shared: false,
                format: Format::Own,
                has_field: |name| Field::from_name(name).is_some(),
                decode: Some(decoder::outcome),
            },
        }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        <Self as strum::IntoEnumIterator>::iter()
    }

    pub fn word(self) -> &'static str {
        self.spec().word
    }

    pub fn from_word(word: &str) -> Option<Self> {
        Self::all().find(|kind| kind.word() == word)
    }

    /// Finds the format that the name of a mapping, built in or a file, stands for with this kind.
    pub fn format_named(self, name: &str) -> anyhow::Result<Format> {
        let is_tracker = built_in::TRACKERS.iter().any(|mapping| mapping.name == name);
        let is_station = built_in::STATIONS.contains(&name);
        match self {
            Self::Position if is_tracker => return Ok(self.spec().format),
            Self::Weather if is_station => return Ok(self.spec().format),
            Self::Incident if is_tracker => {}
            _ => ensure!(!is_tracker && !is_station, "{name} is no format for {}", self.word()),
        }
        let mapping = Mapping::open(name)?;
        mapping.check_fields(self.spec().has_field, &format!("the kind {}", self.word()))?;
        Ok(Format::Mapped(mapping))
    }

    /// Lists the words for a message: "incident, position, weather or outcome".
    pub fn choices() -> String {
        let mut words: Vec<_> = Self::all().map(Self::word).collect();
        let last = words.pop().expect("there are kinds");
        format!("{} or {last}", words.join(", "))
    }
}

/// Who an input is from.
#[derive(Clone)]
pub enum Sender {
    /// The topic or the request names the device, whatever the event says.
    Named(Name),
    /// The event may name its device. If it does not, this is the name.
    Default(Name),
    /// The poller of the feed with this name.
    Feed(Name),
    /// The input is a record of this kind that a node has made. With a name, it must be from that node.
    Node(RecordKind, Option<Name>),
}

impl Sender {
    /// The device of an event that gives `own` as its name.
    pub fn device(&self, own: Option<Name>) -> Name {
        match self {
            Self::Named(device) | Self::Feed(device) | Self::Node(_, Some(device)) => {
                device.clone()
            }
            Self::Default(device) => own.unwrap_or_else(|| device.clone()),
            Self::Node(_, None) => Name::lossy(""),
        }
    }
}

/// One event as it has arrived, not yet decoded.
pub struct Input {
    pub kind: InputKind,
    pub sender: Sender,
    pub raw: RawEvent,
    /// The source's position once this input is stored.
    pub checkpoint: Option<Checkpoint>,
    /// Whether a broker has kept the message and sent it again for a new subscription.
    pub is_retained: bool,
    /// The name of the token that it was sent with.
    pub by: Option<Name>,
}

impl Input {
    /// Makes an input for each event of the payload.
    pub fn split(kind: InputKind, sender: Sender, payload: Bytes) -> impl Iterator<Item = Self> {
        Self::split_as(kind.spec().format, kind, sender, payload)
    }

    /// Makes an input for each event of a payload in this format.
    pub fn split_as(
        format: Format,
        kind: InputKind,
        sender: Sender,
        payload: Bytes,
    ) -> impl Iterator<Item = Self> {
        format.split(payload).map(move |raw| Self {
            kind,
            sender: sender.clone(),
            raw,
            checkpoint: None,
            is_retained: false,
            by: None,
        })
    }

    /// Makes the input for a record that this node has made itself.
    pub fn of_record(record: &Record) -> Self {
        let json = serde_json::to_vec(record).expect("a record has only string keys");
        Self {
            kind: InputKind::Incident,
            sender: Sender::Node(record.kind(), None),
            raw: RawEvent::new(json.into()),
            checkpoint: None,
            is_retained: false,
            by: None,
        }
    }

    /// Makes an input that will be stored as a rejection, for a message that cannot be an event.
    pub fn refused(device: Name, bytes: Bytes, error: ValidationError) -> Self {
        Self {
            kind: InputKind::Incident,
            sender: Sender::Named(device),
            raw: RawEvent::refused(bytes, error),
            checkpoint: None,
            is_retained: false,
            by: None,
        }
    }

    /// The number of permits that the input takes.
    pub(super) fn weight(&self) -> usize {
        1 + self.raw.bytes.len() / BYTES_PER_PERMIT
    }
}
