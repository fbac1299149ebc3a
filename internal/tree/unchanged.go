package tree

// Unchanged reports whether Write would give the base's folders and items again.
func (m *Merge) Unchanged() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, at := range m.placed {
		if at.changed {
			return false
		}
	}
	return len(m.edits)+len(m.deleted) == 0
}
