package drive

import "strings"

// compact moves the nodes of a page or a folder, their links and all their text into three
// allocations, and points nodes at the copies.
//
// A full listing stays in memory until its last download, and the garbage collector visits
// all of it in every cycle. With millions of scattered objects, each file of a large drive
// would take more processor time than one of a small drive.
func compact(nodes []*node) {
	size, linked := 0, 0
	for _, n := range nodes {
		size += len(n.text)
		if n.link != nil {
			size, linked = size+len(n.link.url)+len(n.link.eTag), linked+1
		}
	}
	var text strings.Builder
	text.Grow(size)
	move := func(s string) string {
		text.WriteString(s)
		return text.String()[text.Len()-len(s):]
	}
	copies, links := make([]node, len(nodes)), make([]link, 0, linked)
	for i, n := range nodes {
		copies[i] = *n
		copies[i].text = move(n.text)
		if l := n.link; l != nil {
			links = append(links, link{url: move(l.url), eTag: move(l.eTag), listed: l.listed})
			copies[i].link = &links[len(links)-1]
		}
		nodes[i] = &copies[i]
	}
}
