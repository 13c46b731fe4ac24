//! The status and the listings, each put together so that decisions go on meanwhile.

use planaria_protocol::{Listing, Space};
use planaria_wire::blocking;

use super::Handle;
use crate::machine::Forecast;
use crate::machine::internal::Machine;
use crate::{ObjectPage, Status, Stopped};

/// How many objects the driver describes at once.
const PAGE: usize = ObjectPage::MAX_OBJECTS;
/// How many objects a summary lists, and how many buckets and versions that are set aside.
const SUMMARY: usize = 50;

impl Handle {
    /// The whole cluster. See [`Machine::status`] for `holders`. Beyond the first thousand, objects
    /// are looked at a page at a time, and so not all at one moment.
    pub async fn status(&self, holders: bool) -> Result<Status, Stopped> {
        let listing = Listing::new(Space::Objects, "", PAGE);
        let first = listing.clone();
        let look =
            move |machine: &Machine| (machine.overview(usize::MAX), machine.page(&first, holders));
        let ((mut status, forecast), page) = self.look(look).await?;
        status.objects = page.entries;
        let mut next = page.next;
        while let Some(after) = next {
            let mut asked = listing.clone();
            asked.after = after;
            let page = self.look(move |it| it.page(&asked, holders)).await?;
            status.objects.extend(page.entries);
            next = page.next;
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
