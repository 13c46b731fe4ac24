//! Buckets. Key K of bucket B is the object `B/K`.
//!
//! A bucket exists if it has a record, which is a hidden empty object, or if it has any object. So
//! no object is ever out of reach for want of its bucket.

use std::collections::BTreeMap;
use std::time::SystemTime;

use planaria_protocol::{Condition, Label, Listing, Name, Options, Space, is_bucket_name};
use serde::{Deserialize, Serialize};

use crate::gateway::Version;
use crate::name::bucket_of;
use crate::{Gateway, GatewayError};

/// How many names are asked for at once, where all are needed.
const BATCH: usize = 1000;

/// One bucket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bucket {
    /// Its name.
    pub name: String,
    /// What it gives a put that does not say, by the names of a put's query parameters.
    pub options: BTreeMap<String, String>,
    /// When its record was written. It has none if only its objects make it a bucket.
    #[serde(skip)]
    pub(crate) created: Option<SystemTime>,
}

impl Bucket {
    fn implied(name: &str) -> Self {
        Self {
            name: name.into(),
            options: BTreeMap::new(),
            created: None,
        }
    }

    fn recorded(record: Version) -> Self {
        Self {
            created: Some(record.modified()),
            name: record.label.name.text,
            options: record.label.details.options.into_iter().collect(),
        }
    }

    /// The options of a put in this bucket. Those that the put gives itself come first.
    pub(crate) fn options_for(&self, own: &Options) -> Result<Options, GatewayError> {
        if self.options.is_empty() {
            return Ok(own.clone());
        }
        let bucket = Options::from_query(&Vec::from_iter(self.options.clone()));
        let merged = bucket.and_then(|bucket| own.in_bucket(&bucket));
        merged.map_err(|error| GatewayError::Put(error.into()))
    }
}

impl Gateway {
    /// Makes a bucket, or changes how its new objects are kept. The record is stored with those
    /// options too, which shows that the cluster can do so.
    pub async fn set_bucket(&self, name: &str, options: &Options) -> Result<Bucket, GatewayError> {
        self.record_bucket(name, options, Condition::default())
            .await
    }

    /// Every bucket, by name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>, GatewayError> {
        let mut buckets = BTreeMap::new();
        let mut listing = Listing::new(Space::Objects, "", BATCH);
        listing.delimiter = "/".into();
        loop {
            let page = self.controller.list(listing.clone()).await?;
            let names = page.groups.iter().map(|group| group.trim_end_matches('/'));
            for name in names.filter(|name| is_bucket_name(name)) {
                if self.has_objects(name).await? {
                    buckets.insert(name.to_owned(), Bucket::implied(name));
                }
            }
            let Some(next) = page.next else { break };
            listing.after = next;
        }
        for record in self.list_all(Space::Buckets, String::new()).await? {
            buckets.insert(record.label.name.text.clone(), Bucket::recorded(record));
        }
        Ok(buckets.into_values().collect())
    }

    pub(crate) async fn record_bucket(
        &self,
        name: &str,
        options: &Options,
        condition: Condition,
    ) -> Result<Bucket, GatewayError> {
        if !is_bucket_name(name) {
            return Err(GatewayError::BadBucketName);
        }
        let mut label = Label::new(Name::new(Space::Buckets, name));
        let pairs = options.to_query().into_iter();
        label.details.options = pairs.map(|(key, value)| (key.into(), value)).collect();
        let record = self.put_label(label, options, condition).await?;
        Ok(Bucket::recorded(record))
    }

    pub(crate) async fn bucket(&self, name: &str) -> Result<Option<Bucket>, GatewayError> {
        match self.current(Name::new(Space::Buckets, name)).await? {
            Some(record) => Ok(Some(Bucket::recorded(record))),
            None => Ok(self.has_objects(name).await?.then(|| Bucket::implied(name))),
        }
    }

    pub(crate) async fn has_objects(&self, bucket: &str) -> Result<bool, GatewayError> {
        let mut listing = Listing::new(Space::Objects, format!("{bucket}/"), 1);
        listing.after = listing.prefix.clone();
        Ok(!self.controller.list(listing).await?.entries.is_empty())
    }

    /// The options of a put of this name, with what its bucket adds.
    pub(crate) async fn options_in_bucket(
        &self,
        name: &str,
        own: &Options,
    ) -> Result<Options, GatewayError> {
        if let Some(bucket) = bucket_of(name)
            && let Some(record) = self.current(Name::new(Space::Buckets, bucket)).await?
        {
            return Bucket::recorded(record).options_for(own);
        }
        Ok(own.clone())
    }

    /// All the hidden objects of a space whose names start with `prefix`.
    pub(crate) async fn list_all(
        &self,
        space: Space,
        prefix: String,
    ) -> Result<Vec<Version>, GatewayError> {
        let (mut listing, mut all) = (Listing::new(space, prefix, BATCH), Vec::new());
        loop {
            let page = self.list(listing.clone()).await?;
            all.extend(page.entries);
            let Some(next) = page.next else {
                return Ok(all);
            };
            listing.after = next;
        }
    }
}
