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

/// Runs a call to the cluster, and fails it if it takes too long.
pub async fn with_timeout<T>(call: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(CALL_TIMEOUT, call)
        .await
        .map_err(|_| anyhow!("the cluster has stopped answering"))?
}

/// An open connection to a cluster. Dropping it closes its sockets.
pub struct Cluster {
    pub(super) client: Fluvio,
    _sockets: Arc<Sockets>,
}

impl Cluster {
    /// Connects to the public address of the cluster's controller.
    pub async fn connect(address: &str) -> Result<Self> {
        let sockets = Arc::<Sockets>::default();
        let config = FluvioClusterConfig::new(address);
        let client =
            with_timeout(Fluvio::connect_with_connector(sockets.connector(), &config)).await?;
        Ok(Self { client, _sockets: sockets })
    }

    /// Counts the partitions of a topic. `None` if there is no such topic.
    pub async fn partitions(&self, topic: &str) -> Result<Option<u32>> {
        let topics = with_timeout(self.client.admin().await.all::<TopicSpec>()).await?;
        Ok(topics.iter().find(|known| known.name == topic).map(|known| known.spec.partitions()))
    }

    /// Counts the partitions of a topic that must exist.
    pub async fn require(&self, topic: &str) -> Result<u32> {
        self.partitions(topic).await?.with_context(|| {
            format!("there is no topic {topic}: create it with `milepost fluvio init`")
        })
    }

    /// Creates a topic unless it exists, and waits until it is online. Returns whether it is new.
    pub async fn create_topic(&self, topic: &str, partitions: u32, replicas: u32) -> Result<bool> {
        let admin = self.client.admin().await;
        let is_new = self.partitions(topic).await?.is_none();
        if is_new {
            let spec = TopicSpec::new_computed(partitions, replicas, None);
            with_timeout(admin.create(topic.to_owned(), false, spec))
                .await
                .with_context(|| format!("cannot create the topic {topic}"))?;
        }
        let names: Vec<String> = (0..self.require(topic).await?)
            .map(|partition| format!("{topic}-{partition}"))
            .collect();
        let online = with_timeout(async {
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

    /// Registers an SPU, unless the cluster knows its id.
    pub async fn register(&self, spu: &Spu) -> Result<()> {
        let admin = self.client.admin().await;
        if with_timeout(admin.all::<SpuSpec>()).await?.iter().any(|known| known.spec.id == spu.id) {
            return Ok(());
        }
        let spec = CustomSpuSpec {
            id: spu.id,
            public_endpoint: IngressPort::from_port_host(spu.public.port, spu.public.host.clone()),
            private_endpoint: Endpoint::from_port_host(spu.private.port, spu.private.host.clone()),
            ..CustomSpuSpec::default()
        };
        with_timeout(admin.create(format!("custom-spu-{}", spu.id), false, spec)).await
    }

    /// Streams one partition's committed records. We keep the offsets ourselves: the client's own
    /// commit covers all that was read, and its retry keeps one offset for all partitions.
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
        Ok(with_timeout(self.client.consumer_with_config(config))
            .await?
            .map_err(anyhow::Error::from)
            .boxed())
    }

    /// Asks the partition's SPU which offsets it holds. `None` if it is empty.
    pub(super) async fn bounds(
        &self,
        topic: &str,
        partition: u32,
        max_bytes: i32,
    ) -> Result<Option<Bounds>> {
        let offset_at = async |from| {
            let mut records = self.stream(topic, partition, from, max_bytes, false).await?;
            anyhow::Ok(with_timeout(records.try_next()).await?.map(|record| record.offset() as u64))
        };
        let first = offset_at(Offset::beginning()).await?;
        let last = offset_at(Offset::from_end(1)).await?;
        Ok(first.zip(last).map(|(first, last)| Bounds { first, end: last + 1 }))
    }

    /// Gives the offset after the partition's last record, as the controller last heard it.
    pub(super) async fn reported_end(&self, topic: &str, partition: u32) -> Result<u64> {
        let name = format!("{topic}-{partition}");
        let listed =
            with_timeout(self.client.admin().await.list::<PartitionSpec, _>(vec![name.clone()]))
                .await?;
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
    public: HostPort,
    private: HostPort,
}

#[derive(Clone)]
struct HostPort {
    host: String,
    port: u16,
}

impl FromStr for Spu {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let endpoint = |text: &str| {
            let (host, port) = text.rsplit_once(':')?;
            Some(HostPort { host: host.to_owned(), port: port.parse().ok()? })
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
