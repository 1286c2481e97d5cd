//! Files in a folder or in an object store, by their locations as Iceberg writes them.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::{ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;
use penstock_core::{Cancel, Error, Result, apply_user_umask};
use penstock_files::{Settings, object_store, store_failure};
use penstock_http::{shown, wait};
use uuid::Uuid;

/// A larger file is sent in parts of this size.
const PART_BYTES: u64 = 16 << 20;

pub(crate) struct Storage {
    pub settings: Settings,
    /// By the start of their locations.
    stores: Mutex<HashMap<String, Arc<dyn ObjectStore>>>,
}

enum Place {
    Local(PathBuf),
    Remote(Arc<dyn ObjectStore>, object_store::path::Path),
}

impl Storage {
    pub(crate) fn new(settings: Settings) -> Self {
        Self { settings, stores: Mutex::default() }
    }

    /// Fails for a location that it could not reach, whatever lies there.
    pub(crate) fn check(&self, location: &str) -> Result<()> {
        self.at("use", location, |_| Ok(()))
    }

    /// The whole of a file, if there is one.
    pub(crate) fn find(&self, location: &str, cancel: &Cancel) -> Result<Option<Bytes>> {
        self.at("read", location, |place| match place {
            Place::Local(path) => unless_missing(fs::read(path).map(Bytes::from)),
            Place::Remote(store, key) => {
                match wait(async || store.get(&key).await?.bytes().await, cancel)? {
                    Err(object_store::Error::NotFound { .. }) => Ok(None),
                    read => read.map(Some).map_err(store_failure),
                }
            }
        })
    }

    /// The whole of a file that must exist.
    pub(crate) fn read(&self, location: &str, cancel: &Cancel) -> Result<Bytes> {
        let missing =
            || Error::io(format!("cannot read {}: there is no such file", shown(location)));
        self.find(location, cancel)?.ok_or_else(missing)
    }

    /// Writes a small file, which a reader sees whole or as it was before.
    pub(crate) fn write(&self, location: &str, bytes: Bytes, cancel: &Cancel) -> Result<()> {
        self.at("write", location, |place| match place {
            Place::Local(path) => {
                // If it is left behind, its name is still known for ours.
                let draft = path.with_added_extension(format!("{}.tmp", Uuid::new_v4()));
                let mut file = create(&draft)?;
                file.write_all(&bytes).and_then(|()| file.sync_all())?;
                fs::rename(draft, &path).and_then(|()| sync_folder(&path))
            }
            Place::Remote(store, key) => {
                wait(async || store.put(&key, bytes.into()).await, cancel)?
                    .map(drop)
                    .map_err(store_failure)
            }
        })
    }

    /// Starts a large file, which counts once it is [finished](Self::finish).
    pub(crate) fn start(&self, location: &str) -> Result<File> {
        self.at("write", location, |place| match place {
            Place::Local(path) => create(&path),
            Place::Remote(..) => tempfile::tempfile(),
        })
    }

    /// Makes a file that was [started](Self::start) outlive a crash.
    pub(crate) fn finish(&self, location: &str, mut file: &File, cancel: &Cancel) -> Result<()> {
        self.at("write", location, |place| match place {
            Place::Local(path) => file.sync_all().and_then(|()| sync_folder(&path)),
            Place::Remote(store, key) => {
                let parts = file.metadata()?.len().div_ceil(PART_BYTES);
                file.rewind()?;
                let next_part = || {
                    let mut part = Vec::new();
                    file.take(PART_BYTES).read_to_end(&mut part).map(|_| part.into())
                };
                let send = async || {
                    if parts <= 1 {
                        return store
                            .put(&key, next_part()?)
                            .await
                            .map(drop)
                            .map_err(store_failure);
                    }
                    let mut upload = store.put_multipart(&key).await.map_err(store_failure)?;
                    for _ in 0..parts {
                        if let Err(error) = upload.put_part(next_part()?).await {
                            _ = upload.abort().await;
                            return Err(store_failure(error));
                        }
                    }
                    upload.complete().await.map(drop).map_err(store_failure)
                };
                wait(send, cancel)?
            }
        })
    }

    /// Deletes a file, if there is one.
    pub(crate) fn delete(&self, location: &str, cancel: &Cancel) -> Result<()> {
        self.at("delete", location, |place| match place {
            Place::Local(path) => unless_missing(fs::remove_file(path)).map(drop),
            Place::Remote(store, key) => match wait(async || store.delete(&key).await, cancel)? {
                Err(object_store::Error::NotFound { .. }) => Ok(()),
                deleted => deleted.map_err(store_failure),
            },
        })
    }

    /// Gives `each` the name of every file in a folder, and when it was written.
    pub(crate) fn list(
        &self,
        folder: &str,
        cancel: &Cancel,
        each: &mut dyn FnMut(&str, SystemTime),
    ) -> Result<()> {
        self.at("list", folder, |place| {
            match place {
                Place::Local(path) => {
                    for entry in unless_missing(fs::read_dir(path))?.into_iter().flatten() {
                        let entry = entry?;
                        if let Some(metadata) = unless_missing(entry.metadata())? {
                            each(&entry.file_name().to_string_lossy(), metadata.modified()?);
                        }
                    }
                }
                Place::Remote(store, key) => {
                    let mut objects = store.list(Some(&key));
                    while let Some(object) =
                        wait(async || objects.try_next().await, cancel)?.map_err(store_failure)?
                    {
                        each(
                            object.location.filename().unwrap_or_default(),
                            object.last_modified.into(),
                        );
                    }
                }
            }
            Ok(())
        })
    }

    fn at<T>(
        &self,
        verb: &str,
        location: &str,
        work: impl FnOnce(Place) -> io::Result<T>,
    ) -> Result<T> {
        let done = self.place(location).and_then(work);
        done.map_err(|error| Error::io(format!("cannot {verb} {}: {error}", shown(location))))
    }

    fn place(&self, location: &str) -> io::Result<Place> {
        if let Some(path) = local_path(location) {
            return Ok(Place::Local(path.into()));
        }
        let unknown = || {
            io::Error::other(
                "a location is a path, or starts with file://, s3://, gs:// or abfss://",
            )
        };
        let (scheme, rest) = location.split_once("://").ok_or_else(unknown)?;
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let key = object_store::path::Path::parse(key).map_err(io::Error::other)?;
        let (start, mut stores) = (format!("{scheme}://{bucket}"), self.stores.lock());
        if let Some(store) = stores.get(&start) {
            return Ok(Place::Remote(store.clone(), key));
        }
        let store = match (scheme, bucket.split_once('@')) {
            ("s3" | "s3a" | "s3n", None) => object_store("s3", &[bucket], &self.settings)?,
            ("gs", None) => object_store("gs", &[bucket], &self.settings)?,
            ("abfs" | "abfss" | "wasb" | "wasbs", Some((container, host))) => object_store(
                "azb",
                &[host.split('.').next().unwrap_or(host), container],
                &self.settings,
            )?,
            _ => return Err(unknown()),
        };
        stores.insert(start, store.clone());
        Ok(Place::Remote(store, key))
    }
}

/// Hadoop writes `file:/path`, and others `file:///path` or the path alone.
fn local_path(location: &str) -> Option<&str> {
    let path =
        ["file://", "file:", ""].into_iter().find_map(|start| location.strip_prefix(start))?;
    path.starts_with('/').then_some(path)
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn create(path: &Path) -> io::Result<File> {
    let missing: Vec<_> = path.ancestors().skip(1).take_while(|folder| !folder.exists()).collect();
    for folder in missing.into_iter().rev() {
        fs::create_dir_all(folder)?;
        apply_user_umask(folder);
        sync_folder(folder)?;
    }
    let file = File::create_new(path)?;
    apply_user_umask(path);
    Ok(file)
}

/// A file's name is lost in a crash until its folder is written too.
fn sync_folder(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}
