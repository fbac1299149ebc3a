package drives

import "net/http"

// purgeItem deletes an item without putting it into the recycle bin.
func purgeItem(c *call, it *item) *reply {
	answer := deleteItem(c, it)
	if answer.Status == http.StatusNoContent {
		c.drive.items[it.n].purged = true
	}
	return answer
}

// RecycleBin returns the names of what requests and Delete have deleted, but not for good.
func (d *Drive) RecycleBin() (names []string) {
	defer d.sp.Lock()()
	for _, it := range d.items {
		// What was deleted with its folder is still attached to it.
		if it != nil && it.deleted && !it.purged && !it.unreported && d.child(d.items[it.parent], it.name) != it {
			names = append(names, it.name)
		}
	}
	return names
}
