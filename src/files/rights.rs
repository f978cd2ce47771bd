//! Passing a file's owner, group, mode and ACL on to the file that replaces it.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{FileType, Mode};

use super::acl::PosixAcl;
use super::folder::{FileSlot, ROOT, file_type};

#[derive(PartialEq, Eq)]
pub(super) struct FileRights {
    uid: u32,
    gid: u32,
    mode: Mode,
    acl: Option<PosixAcl>,
}

impl FileRights {
    /// `None` if no plain file is there.
    pub fn of(slot: &FileSlot) -> io::Result<Option<Self>> {
        let Some(stat) = slot.stat()? else {
            return Ok(None);
        };
        if file_type(&stat) != FileType::RegularFile {
            return Ok(None);
        }
        Ok(Some(Self {
            uid: stat.st_uid,
            gid: stat.st_gid,
            // Without set-user-ID and the like, which no data file needs.
            mode: Mode::from_raw_mode(stat.st_mode & 0o777),
            acl: PosixAcl::of(&slot.path())?,
        }))
    }

    /// Gives these rights to a file that this process made. `path` is its name for messages.
    ///
    /// Only root can give a file to another user, or to a group that it is not in. Where that would
    /// shut a reader out, the reader gets an entry in the file's ACL instead.
    pub fn give_to(&self, file: &File, path: &Path) -> io::Result<()> {
        let new = file.metadata()?;
        let has_group = new.gid() == self.gid || fchown(file, None, Some(self.gid)).is_ok();
        let has_owner = new.uid() == self.uid || fchown(file, Some(self.uid), None).is_ok();
        if let Some(acl) = &self.acl {
            acl.give_to(file).map_err(|cause| {
                io::Error::other(format!("the file cannot keep its ACL: {cause}"))
            })?;
        }
        let mode = self.mode.as_raw_mode() as _;
        file.set_permissions(Permissions::from_mode(mode))?;

        if self.mode.contains(Mode::ROTH) {
            return Ok(());
        }
        let group_reads = self.mode.contains(Mode::RGRP);
        let shuts_out_group = !has_group && group_reads;
        let shuts_out_owner = !has_owner && self.uid != ROOT;
        if !shuts_out_group && !shuts_out_owner {
            return Ok(());
        }

        let mut acl = match &self.acl {
            Some(acl) => acl.clone(),
            None => PosixAcl::from_mode(mode),
        };
        let mut lost = Vec::new();
        if shuts_out_owner {
            acl.keep_former_owner(self.uid);
            lost.push(format!("its owner {}", self.uid));
        }
        if shuts_out_group {
            acl.keep_former_group(self.gid);
            lost.push(format!("its group {}", self.gid));
        }
        let lost = lost.join(" and ");
        let path = path.display();
        match acl.give_to(file) {
            Ok(()) => tracing::warn!(
                "{path} cannot keep {lost}, so zonegen added an ACL that gives the same access"
            ),
            // Users who take turns in writing a file share it through its group.
            Err(_) if has_group && group_reads => {
                tracing::warn!(
                    "{path} cannot keep {lost}. That user can now read the file only as a member \
                     of the file's group"
                );
            }
            Err(cause) => {
                return Err(io::Error::other(format!(
                    "the file cannot keep {lost}, and adding an ACL failed: {cause}; give the \
                     file mode 640, and a group that has both this user and the file's readers \
                     as members"
                )));
            }
        }
        Ok(())
    }
}
