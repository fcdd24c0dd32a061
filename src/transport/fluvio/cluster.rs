//! A connection to a cluster. The client can wait for ever on a dead one, so every call has a limit,
//! and after any error the connection is dropped for a new one.

use std::{str::FromStr, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use fluvio::{
    Fluvio, FluvioClusterConfig, Isolation, Offset,
    consumer::{ConsumerConfigExt, Record, RetryMode},
    metadata::{partition::PartitionSpec, spu::SpuSpec, topic::TopicSpec},
};
use fluvio_controlplane_metadata::spu::{CustomSpuSpec, Endpoint, IngressPort};
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};

use super::{progress::Bounds, sockets::Sockets};

const CALL_TIMEOUT: Duration = Duration::from_secs(15);

pub async fn limited<T>(call: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(CALL_TIMEOUT, call)
        .await
        .map_err(|_| anyhow!("the cluster has stopped answering"))?
}

pub struct Cluster {
    pub(super) client: Fluvio,
    _sockets: Arc<Sockets>,
}

impl Cluster {
    /// `address` is the public one of the cluster's controller.
    pub async fn connect(address: &str) -> Result<Self> {
        let (sockets, config) = (Arc::<Sockets>::default(), FluvioClusterConfig::new(address));
        let client = limited(Fluvio::connect_with_connector(sockets.connector(), &config)).await?;
        Ok(Self { client, _sockets: sockets })
    }

    /// `None` if there is no such topic.
    pub async fn partitions(&self, topic: &str) -> Result<Option<u32>> {
        let topics = limited(self.client.admin().await.all::<TopicSpec>()).await?;
        Ok(topics.iter().find(|known| known.name == topic).map(|known| known.spec.partitions()))
    }

    pub async fn require(&self, topic: &str) -> Result<u32> {
        self.partitions(topic).await?.with_context(|| {
            format!("there is no topic {topic}: create it with `milepost fluvio init`")
        })
    }

    /// Returns whether the topic is new, once all its partitions are online.
    pub async fn create_topic(&self, topic: &str, partitions: u32, replicas: u32) -> Result<bool> {
        let admin = self.client.admin().await;
        let is_new = self.partitions(topic).await?.is_none();
        if is_new {
            let spec = TopicSpec::new_computed(partitions, replicas, None);
            limited(admin.create(topic.to_owned(), false, spec))
                .await
                .with_context(|| format!("cannot create the topic {topic}"))?;
        }
        let names: Vec<String> = (0..self.require(topic).await?)
            .map(|partition| format!("{topic}-{partition}"))
            .collect();
        let online = limited(async {
            loop {
                let known = admin.all::<PartitionSpec>().await?;
                if names.iter().all(|name| {
                    known
                        .iter()
                        .any(|partition| partition.name == *name && partition.status.is_online())
                }) {
                    return Ok(is_new);
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        });
        online
            .await
            .map_err(|_| anyhow!("the topic {topic} has not come online: are enough SPUs running?"))
    }

    pub async fn register(&self, spu: &Spu) -> Result<()> {
        let admin = self.client.admin().await;
        if limited(admin.all::<SpuSpec>()).await?.iter().any(|known| known.spec.id == spu.id) {
            return Ok(());
        }
        let spec = CustomSpuSpec {
            id: spu.id,
            public_endpoint: IngressPort::from_port_host(spu.public.1, spu.public.0.clone()),
            private_endpoint: Endpoint::from_port_host(spu.private.1, spu.private.0.clone()),
            ..CustomSpuSpec::default()
        };
        limited(admin.create(format!("custom-spu-{}", spu.id), false, spec)).await
    }

    /// One partition's committed records. Offsets are ours to keep: the client's own commit covers
    /// all that was read, and its retry keeps one offset for all partitions.
    pub(super) async fn stream(
        &self,
        topic: &str,
        partition: u32,
        from: Offset,
        max_bytes: i32,
        follow: bool,
    ) -> Result<BoxStream<'static, Result<Record>>> {
        let config = ConsumerConfigExt::builder()
            .topic(topic)
            .partition(partition)
            .offset_start(from)
            .max_bytes(max_bytes)
            .isolation(Isolation::ReadCommitted)
            .retry_mode(RetryMode::Disabled)
            .disable_continuous(!follow)
            .build()?;
        Ok(limited(self.client.consumer_with_config(config))
            .await?
            .map_err(anyhow::Error::from)
            .boxed())
    }

    /// What the partition holds, from its SPU; `None` if nothing.
    pub(super) async fn bounds(
        &self,
        topic: &str,
        partition: u32,
        max_bytes: i32,
    ) -> Result<Option<Bounds>> {
        let offset_at = async |from| {
            let mut records = self.stream(topic, partition, from, max_bytes, false).await?;
            anyhow::Ok(limited(records.try_next()).await?.map(|record| record.offset() as u64))
        };
        let (first, last) =
            (offset_at(Offset::beginning()).await?, offset_at(Offset::from_end(1)).await?);
        Ok(first.zip(last).map(|(first, last)| Bounds { first, end: last + 1 }))
    }

    /// The offset after the partition's last record, as the controller last heard it.
    pub(super) async fn reported_end(&self, topic: &str, partition: u32) -> Result<u64> {
        let name = format!("{topic}-{partition}");
        let listed =
            limited(self.client.admin().await.list::<PartitionSpec, _>(vec![name.clone()])).await?;
        let status = &listed
            .iter()
            .find(|known| known.name == name)
            .context("the partition is gone")?
            .status;
        ensure!(status.is_online(), "the partition is offline");
        Ok(status.leader.hw.max(0) as u64)
    }
}

/// A stream processing unit that was started by hand.
#[derive(Clone)]
pub struct Spu {
    id: i32,
    public: (String, u16),
    private: (String, u16),
}

impl FromStr for Spu {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let endpoint = |text: &str| {
            text.rsplit_once(':')
                .and_then(|(host, port)| Some((host.to_owned(), port.parse().ok()?)))
        };
        let parse = || match text.split(',').collect::<Vec<_>>()[..] {
            [id, public, private] => Some(Self {
                id: id.parse().ok()?,
                public: endpoint(public)?,
                private: endpoint(private)?,
            }),
            _ => None,
        };
        parse().ok_or("use ID,PUBLIC,PRIVATE, such as 5001,127.0.0.1:9010,127.0.0.1:9011")
    }
}
