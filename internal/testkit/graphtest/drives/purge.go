package drives

// purgeItem deletes an item without putting it into the recycle bin.
func purgeItem(c *call, it *item) *reply { return deleteItem(c, it) }
