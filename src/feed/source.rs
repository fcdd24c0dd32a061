//! Fetches a feed from its server or its file. No error shows more of a URL than its host, as the
//! rest may hold a key.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytesize::ByteSize;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{
    Client, StatusCode,
    header::{self, HeaderMap},
    redirect::Policy,
};
use url::Url;

use super::{
    format::{self, Listing},
    keys::Keys,
};
use crate::{event::Name, mapping::Mapping, transport::http};

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_PAGES: usize = 200;
const MAX_REDIRECTS: usize = 5;
const KEY: &str = "{key}";
const ESCAPED_IN_KEY: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// One `--feed`: `NAME=URL`, or `NAME+MAPPING=URL`. A path does for the URL.
#[derive(Clone)]
pub struct FeedAddress {
    pub name: Name,
    mapping: Option<String>,
    location: String,
}

impl FromStr for FeedAddress {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts =
            text.split_once('=').filter(|(name, rest)| !name.contains("://") && !rest.is_empty());
        let (name, location) =
            parts.context("--feed must be NAME=URL, NAME=FILE or NAME+MAPPING=URL")?;
        let (name, mapping) =
            name.split_once('+').map_or((name, None), |(name, it)| (name, Some(it)));
        let name = name.parse().map_err(|problem| anyhow!("the name of a --feed {problem}"))?;
        Ok(Self { name, mapping: mapping.map(str::to_owned), location: location.to_owned() })
    }
}

/// A feed, ready to be fetched.
pub struct Source {
    location: Location,
    mapping: Option<Arc<Mapping>>,
    max_bytes: u64,
}

enum Location {
    File(PathBuf),
    Server(Server),
}

struct Server {
    client: Client,
    url: Url,
    /// The headers that ask for the feed only if it has changed since the last good reply.
    conditions: HeaderMap,
    /// How long the server has asked to be left alone.
    retry_after: Option<Duration>,
}

impl Source {
    /// Checks the address, and reads the mapping. It fetches nothing.
    pub fn new(
        address: &FeedAddress,
        keys: &Keys,
        max_bytes: u64,
        ca: Option<&Path>,
    ) -> Result<Self> {
        let text = &address.location;
        let location = match text.split_once("://") {
            None => Location::File(text.into()),
            Some(("file", path)) => Location::File(path.into()),
            Some(("http" | "https", _)) => Location::Server(Server::new(text, keys, ca)?),
            Some(_) => bail!("its URL does not start with http://, https:// or file://"),
        };
        let mapping = address.mapping.as_deref().map(format::open_mapping).transpose()?;
        Ok(Self { location, mapping, max_bytes })
    }

    /// Fetches and reads all pages. Returns `None` if the server says that nothing has changed.
    pub async fn fetch(&mut self) -> Result<Option<Listing>> {
        let (mapping, max_bytes) = (self.mapping.clone(), self.max_bytes);
        let server = match &mut self.location {
            Location::Server(server) => server,
            Location::File(path) => {
                let path = path.clone();
                let read = move || {
                    let file = File::open(&path)
                        .with_context(|| format!("cannot read {}", path.display()))?;
                    format::read(&unpack(file, max_bytes)?, mapping.as_deref()).map(Some)
                };
                return tokio::task::spawn_blocking(read).await?;
            }
        };
        let mut url = server.url.clone();
        let mut conditions = server.conditions.clone();
        let mut all = Listing::default();
        let mut room = max_bytes;
        for page in 1..=MAX_PAGES {
            let Some((body, validators)) =
                server.get(&url, std::mem::take(&mut conditions), max_bytes).await?
            else {
                ensure!(page == 1, "page {page} is missing");
                return Ok(None);
            };
            // From here on, an unchanged reply would not stand for the last good one.
            server.conditions.clear();
            let mapping = mapping.clone();
            let read = move || {
                let text = unpack(&body[..], max_bytes)?;
                anyhow::Ok((text.len() as u64, format::read(&text, mapping.as_deref())?))
            };
            let (bytes, mut listing) = tokio::task::spawn_blocking(read).await??;
            room = room.checked_sub(bytes).with_context(|| too_large(max_bytes))?;
            let next = listing.next_page.take().filter(|_| !listing.is_empty());
            all.add(listing);
            let Some(next) = next else {
                // The first page says nothing of changes to the others.
                server.conditions = if page == 1 { validators } else { HeaderMap::new() };
                return Ok(Some(all));
            };
            url = server.next_page(&url, &next)?;
        }
        bail!("it has more than {MAX_PAGES} pages: ask for more items in a page")
    }

    /// Takes the pause that the server has asked for with its last answer.
    pub fn take_retry_after(&mut self) -> Option<Duration> {
        match &mut self.location {
            Location::Server(server) => server.retry_after.take(),
            Location::File(_) => None,
        }
    }
}

impl Server {
    fn new(text: &str, keys: &Keys, ca: Option<&Path>) -> Result<Self> {
        let text = match &keys.key {
            Some(key) if text.contains(KEY) => {
                text.replace(KEY, &utf8_percent_encode(key, ESCAPED_IN_KEY).to_string())
            }
            Some(_) => bail!("--feed-keys has a key for it, but its URL has no {KEY}"),
            None if text.contains(KEY) => {
                bail!("its URL has {KEY}, but --feed-keys has no key for it")
            }
            None => text.to_owned(),
        };
        let url: Url = text.parse().context("its URL is not valid")?;
        let mut headers = keys.headers()?;
        let origin = (!headers.is_empty()).then(|| url.origin());
        // Secret headers go to no other server.
        let redirects = Policy::custom(move |attempt| {
            let is_allowed = origin.as_ref().is_none_or(|own| *own == attempt.url().origin());
            if is_allowed && attempt.previous().len() <= MAX_REDIRECTS {
                attempt.follow()
            } else {
                attempt.stop()
            }
        });
        headers.insert(header::ACCEPT_ENCODING, header::HeaderValue::from_static("gzip"));
        let client = http::client(ca)?.timeout(TIMEOUT).referer(false).redirect(redirects);
        let client = client.default_headers(headers).build()?;
        Ok(Self { client, url, conditions: HeaderMap::new(), retry_after: None })
    }

    /// Gets a page's body, with the conditions for asking again. Returns `None` if it is unchanged.
    async fn get(
        &mut self,
        url: &Url,
        conditions: HeaderMap,
        max_bytes: u64,
    ) -> Result<Option<(Vec<u8>, HeaderMap)>> {
        let host = url.host_str().unwrap_or_default();
        let is_conditional = !conditions.is_empty();
        let request = self.client.get(url.clone()).headers(conditions);
        let mut response = request.send().await.map_err(|error| http::failure(host, error))?;
        match response.status() {
            StatusCode::NOT_MODIFIED if is_conditional => return Ok(None),
            StatusCode::OK => {}
            status => {
                self.retry_after = http::retry_after(&response);
                bail!("{host} answered {status}");
            }
        }
        let names = [
            (header::ETAG, header::IF_NONE_MATCH),
            (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE),
        ];
        let validators = names
            .into_iter()
            .filter_map(|(given, asked)| Some((asked, response.headers().get(given)?.clone())));
        let validators = validators.collect();
        let mut body = Vec::new();
        while let Some(chunk) =
            response.chunk().await.map_err(|error| http::failure(host, error))?
        {
            body.extend_from_slice(&chunk);
            ensure!(body.len() as u64 <= max_bytes, too_large(max_bytes));
        }
        Ok(Some((body, validators)))
    }

    /// Resolves the link to the next page. It gets each parameter of the first URL that it lacks.
    fn next_page(&self, current: &Url, link: &str) -> Result<Url> {
        let mut next = current.join(link).context("the link to its next page is not valid")?;
        // A server behind a proxy often does not know that it is reached by https.
        if next.scheme() == "http" && self.url.scheme() == "https" {
            let _ = next.set_scheme("https");
        }
        ensure!(next.origin() == self.url.origin(), "its next page is on another server");
        ensure!(next != *current, "its next page is the same page");
        let _ = (next.set_username(self.url.username()), next.set_password(self.url.password()));
        let given: Vec<_> = next.query_pairs().map(|(name, _)| name.into_owned()).collect();
        for (name, value) in
            self.url.query_pairs().filter(|(name, _)| !given.iter().any(|it| it == name))
        {
            next.query_pairs_mut().append_pair(&name, &value);
        }
        Ok(next)
    }
}

fn too_large(max_bytes: u64) -> String {
    format!("it is over {}: raise --feed-max-size", ByteSize(max_bytes).display().si())
}

/// Reads a feed's text, gzipped or not. Bytes that are no Unicode are read in the encoding that an XML
/// declaration names, or else as Windows-1252.
pub fn unpack(input: impl Read, max_bytes: u64) -> Result<String> {
    let read = |input: &mut dyn Read| {
        let mut bytes = Vec::new();
        input
            .take(max_bytes.saturating_add(1))
            .read_to_end(&mut bytes)
            .context("it is cut or damaged")?;
        ensure!(bytes.len() as u64 <= max_bytes, too_large(max_bytes));
        Ok(bytes)
    };
    let mut bytes = read(&mut { input })?;
    // A server may compress a file that is compressed already.
    for _ in 0..2 {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = read(&mut flate2::read::MultiGzDecoder::new(&bytes[..]))?;
        }
    }
    let encoding = if str::from_utf8(&bytes).is_ok() {
        encoding_rs::UTF_8
    } else {
        declared_encoding(&bytes).unwrap_or(encoding_rs::WINDOWS_1252)
    };
    Ok(encoding.decode(&bytes).0.into_owned())
}

fn declared_encoding(xml: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let declaration = xml.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let start = memchr::memmem::find(declaration, b"encoding")?;
    encoding_rs::Encoding::for_label(
        declaration[start..].split(|byte| b"\"'".contains(byte)).nth(1)?,
    )
}
