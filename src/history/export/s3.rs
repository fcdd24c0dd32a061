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
    RetryConfig,
    aws::{AmazonS3, AmazonS3Builder},
    buffered::BufWriter,
    path::Path as Key,
};

const PART_BYTES: u64 = 16 << 20;
/// With none of these, the library would spend minutes asking for an EC2 machine's role.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

pub struct Bucket {
    store: AmazonS3,
    key: Key,
}

impl Bucket {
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
            retry_timeout: Duration::from_secs(60),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
        // Whoever wrote an http:// endpoint has chosen plain HTTP.
        let endpoints = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].map(env::var);
        if endpoints.iter().flatten().any(|endpoint| endpoint.starts_with("http://")) {
            builder = builder.with_allow_http(true);
        }
        Ok(Self { store: builder.build()?, key: Key::parse(key)? })
    }

    /// The object appears only when it is whole.
    pub fn upload(self, mut file: File) -> Result<()> {
        file.rewind()?;
        let mut upload =
            BufWriter::with_capacity(Arc::new(self.store), self.key, PART_BYTES as usize)
                .with_max_concurrency(2);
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
