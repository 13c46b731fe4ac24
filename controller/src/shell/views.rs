//! The status and the listings, each put together so that decisions go on meanwhile.

use planaria_gateway::{Listing, Space};
use planaria_wire::blocking;

use super::Handle;
use crate::machine::{Forecast, Machine};
use crate::{ObjectPage, ObjectStatus, Status, Stopped};

/// How many objects the driver describes at once.
const PAGE: usize = ObjectPage::MAX_OBJECTS;
/// How many objects a summary lists, and how many versions that are set aside.
const SUMMARY: usize = 50;

impl Handle {
    /// The whole cluster. See [`Machine::status`] for `holders`. Beyond the first thousand, objects
    /// are looked at a page at a time, and so not all at one moment.
    pub async fn status(&self, holders: bool) -> Result<Status, Stopped> {
        let mut listing = Listing::new(Space::Objects, "", PAGE);
        let first = listing.clone();
        let look =
            move |machine: &Machine| (machine.overview(usize::MAX), machine.page(&first, holders));
        let ((mut status, forecast), page) = self.look(look).await?;
        status.objects = page.entries;
        if let Some(next) = page.next {
            listing.after = next;
            status
                .objects
                .extend(self.all_objects(listing, holders).await?);
        }
        Ok(self.complete(status, forecast).await)
    }

    /// The whole cluster with only the objects that are nearest loss, at a cost that does not depend
    /// on how many there are.
    pub async fn summary(&self) -> Result<Status, Stopped> {
        let look = |machine: &Machine| (machine.overview(SUMMARY), machine.worst(SUMMARY));
        let ((status, forecast), objects) = self.look(look).await?;
        Ok(self.complete(Status { objects, ..status }, forecast).await)
    }

    /// Every object that a listing finds, whatever its limit.
    pub(crate) async fn all_objects(
        &self,
        mut listing: Listing,
        holders: bool,
    ) -> Result<Vec<ObjectStatus>, Stopped> {
        let mut objects = Vec::new();
        listing.limit = PAGE;
        loop {
            let asked = listing.clone();
            let page = self
                .look(move |machine| machine.page(&asked, holders))
                .await?;
            objects.extend(page.entries);
            let Some(next) = page.next else {
                return Ok(objects);
            };
            listing.after = next;
        }
    }

    async fn look<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Machine) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.mailbox.ask(|driver| look(&driver.machine)).await
    }

    async fn complete(&self, mut status: Status, forecast: Forecast) -> Status {
        status.repair.wire_bytes = status.repair.wire_bytes.saturating_add(self.wire_bytes());
        status.controllers = self.controllers.borrow().clone();
        let predict = move || {
            forecast.add_to(&mut status);
            status
        };
        blocking(predict).await
    }
}
