//! An object in S3, or in a store that speaks its protocol. The `AWS_*` variables say where and as whom.

use std::{
    env,
    fs::File,
    io::{Read, Seek},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use object_store::{
    ClientConfigKey, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey},
    buffered::BufWriter,
    path::Path as Key,
};

const PART_BYTES: u64 = 16 << 20;
const PARTS_AT_ONCE: u64 = 2;
/// The slowest link that an upload is given time for: 32 kbit/s.
const SLOWEST_BYTES_PER_SECOND: u64 = 4000;
/// The time that a request gets on top of that for its bytes.
const ANSWER_SECONDS: u64 = 30;
/// With none of these, the library would spend minutes asking for an EC2 machine's role.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// The object that an export goes to.
pub struct Bucket {
    builder: AmazonS3Builder,
    key: Key,
}

impl Bucket {
    /// Checks an `s3://` address and the settings. It does not connect.
    pub fn open(address: &str) -> Result<Self> {
        let parts = address.strip_prefix("s3://").and_then(|rest| rest.split_once('/'));
        let (bucket, key) = parts
            .filter(|(bucket, key)| !bucket.is_empty() && !key.is_empty())
            .with_context(|| {
                format!("{address} is not a file or an address like s3://bucket/accidents.parquet")
            })?;
        ensure!(
            CREDENTIALS.iter().any(|name| env::var_os(name).is_some()),
            "{address} needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        );
        let retry = RetryConfig {
            max_retries: 4,
            // A retry reuses the request's signature, which holds for 15 minutes.
            retry_timeout: Duration::from_secs(14 * 60),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
        // Whoever wrote an http:// endpoint has chosen plain HTTP.
        let endpoints = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].map(env::var);
        if endpoints.iter().flatten().any(|endpoint| endpoint.starts_with("http://")) {
            builder = builder.with_allow_http(true);
        }
        builder.clone().build()?;
        Ok(Self { builder, key: Key::parse(key)? })
    }

    /// Uploads a file. The object appears only when it is whole.
    pub fn upload(self, mut file: File) -> Result<()> {
        file.rewind()?;
        let mut builder = self.builder;
        if env::var_os("AWS_TIMEOUT").is_none() {
            let timeout = format!("{}s", request_seconds(file.metadata()?.len()));
            builder =
                builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), timeout);
        }
        let mut upload =
            BufWriter::with_capacity(Arc::new(builder.build()?), self.key, PART_BYTES as usize)
                .with_max_concurrency(PARTS_AT_ONCE as usize);
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            loop {
                let mut part = Vec::new();
                if (&file).take(PART_BYTES).read_to_end(&mut part)? == 0 {
                    return Ok(tokio::io::AsyncWriteExt::shutdown(&mut upload).await?);
                }
                if let Err(error) = upload.put(part.into()).await {
                    let _ = upload.abort().await;
                    return Err(error.into());
                }
            }
        })
    }
}

/// Gives the time limit of one request in the upload of a file. The library's own limit is 30 seconds
/// whatever the size. A link that has died is noticed sooner, by TCP.
fn request_seconds(file_bytes: u64) -> u64 {
    ANSWER_SECONDS + file_bytes.min(PARTS_AT_ONCE * PART_BYTES) / SLOWEST_BYTES_PER_SECOND
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_that_share_a_link_of_256_kbit_per_second_have_time_to_arrive() {
        for file_bytes in [0, 1 << 20, PART_BYTES, 100 * PART_BYTES] {
            let under_way = file_bytes.min(PARTS_AT_ONCE * PART_BYTES);
            assert!(request_seconds(file_bytes) >= 30 + under_way * 8 / 256_000);
        }
        assert!(request_seconds(u64::MAX) < 3 * 60 * 60);
    }
}
