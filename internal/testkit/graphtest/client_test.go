package graphtest

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
	"github.com/tidemark-backup/tidemark/internal/testkit/referee"
)

// plainClient speaks bare HTTP to a tenant with one user and an empty OneDrive.
type plainClient struct {
	*testing.T
	tenant *Tenant
	drive  *Drive
	token  string
}

func newPlainClient(t *testing.T) *plainClient {
	judge := new(referee.Referee)
	tenant := NewWith(t, Options{Referee: judge})
	// These tests send wrong requests on purpose. The replies have to be right all the same.
	t.Cleanup(func() {
		for _, foul := range judge.Take() {
			if foul.InReply {
				t.Error(foul)
			}
		}
	})
	return &plainClient{t, tenant, tenant.AddUser("user1@example.test").Drive(), tenant.Token()}
}

type plainAnswer struct {
	status int
	header http.Header
	body   string
	err    error
}

// do takes a full URL, a path below /v1.0, or a path below the drive.
func (c *plainClient) do(method, address, body string, header ...string) plainAnswer {
	c.Helper()
	if strings.HasPrefix(address, "/") {
		address = c.tenant.GraphURL + "/v1.0" + address
	} else if !strings.HasPrefix(address, "https:") {
		address = c.tenant.GraphURL + "/v1.0/drives/" + c.drive.ID + "/" + address
	}
	req, err := http.NewRequest(method, address, strings.NewReader(body))
	if err != nil {
		c.Fatal(err)
	}
	if strings.HasPrefix(address, c.tenant.GraphURL+"/") {
		req.Header.Set("Authorization", "Bearer "+c.token)
		req.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := c.tenant.Transport().RoundTrip(req)
	if err != nil {
		return plainAnswer{err: err}
	}
	defer resp.Body.Close()
	b, err := io.ReadAll(resp.Body)
	return plainAnswer{resp.StatusCode, resp.Header, string(b), err}
}

func (c *plainClient) want(status int, method, address, body string, header ...string) plainAnswer {
	c.Helper()
	a := c.do(method, address, body, header...)
	if a.err != nil || a.status != status {
		c.Fatalf("%s %s: %d %v %.300s, want %d", method, address, a.status, a.err, a.body, status)
	}
	return a
}

type wireItem struct {
	ID, Name, ETag, WebURL string
	Deleted, Root, Shared  *struct{}
	File                   *struct{ Hashes struct{ QuickXorHash string } }
	ParentReference        struct{ ID string }
	DownloadURL            string `json:"@microsoft.graph.downloadUrl"`
}

type wireDocument struct {
	wireItem
	Value     []wireItem
	Next      string `json:"@odata.nextLink"`
	Delta     string `json:"@odata.deltaLink"`
	UploadURL string
	Token     string `json:"access_token"`
}

func (c *plainClient) parse(a plainAnswer) (doc wireDocument) {
	c.Helper()
	if err := json.Unmarshal([]byte(a.body), &doc); err != nil {
		c.Fatalf("%v in %s", err, a.body)
	}
	return doc
}

// list follows next links, and returns the entries with the delta link, if any.
func (c *plainClient) list(address string, header ...string) (all []wireItem, delta string) {
	c.Helper()
	for address != "" {
		page := c.parse(c.want(200, "GET", address, "", header...))
		all, address, delta = append(all, page.Value...), page.Next, page.Delta
	}
	return all, delta
}

func (c *plainClient) equal(got, want any) {
	c.Helper()
	if g, w := string(server.Marshal(got)), string(server.Marshal(want)); g != w {
		c.Fatalf("got  %.600s\nwant %.600s", g, w)
	}
}

func (c *plainClient) contains(a plainAnswer, part string) {
	c.Helper()
	if !strings.Contains(a.body, part) {
		c.Fatalf("no %q in %s", part, a.body)
	}
}

func wireNames(items []wireItem) []string {
	names := []string{}
	for _, it := range items {
		names = append(names, it.Name)
	}
	return names
}
