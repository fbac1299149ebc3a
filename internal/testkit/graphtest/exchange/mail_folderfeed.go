package exchange

import "fmt"

// mailFolderFeed answers each request with all folders, since a feed may repeat what
// has not changed. Whether the hidden ones are among them is open.
func mailFolderFeed(c *call) *reply {
	folders := []*MailFolder{c.mb.folders["msgfolderroot"]}
	for i := 0; i < len(folders); i++ {
		for _, child := range folders[i].children {
			if !child.hidden || c.mb.quirks.FeedHasHiddenFolders {
				folders = append(folders, child)
			}
		}
	}
	values, refusal := renderAll(folders[1:], func(f *MailFolder) (object, *reply) { return renderMailFolder(c, f) })
	link := fmt.Sprintf("%s/v1.0/users/%s/mailFolders/delta?$deltatoken=all", c.mb.server.GraphURL, c.mb.userID)
	return replyOK(object{"value": values, "@odata.deltaLink": link}, refusal)
}
