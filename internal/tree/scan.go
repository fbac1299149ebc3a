package tree

import (
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// scanNode reads the line of an ordinary file, several times as fast as a JSON decoder. It
// knows only the exact form that encoded gives such a file. For any other line it returns
// false, and may have filled in a part of the node.
func scanNode(line string, n *Node) bool {
	s := scanner{rest: line}
	if !s.skip(`{"id":"`) {
		return false
	}
	n.ID, n.Name, n.Version = s.text(), s.field(`,"name":"`), s.field(`,"version":"`)
	if s.skip(`,"size":`) {
		n.Size = int64(s.number(63))
	}
	n.Modified, n.Created = s.time(`,"modified":"`), s.time(`,"created":"`)
	if s.skip(`,"drive":{"quickXorHash":"`) {
		n.Drive = s.drive() //nolint:forbidigo // It decodes the stored form, and decides nothing.
	}
	if s.skip(`,"posix":{"mode":`) {
		n.POSIX = s.posix()
	}
	n.Object = store.ObjectID(s.field(`,"obj":"`))
	return !s.failed && s.rest == "}"
}

// scanner reads a line from left to right. Its texts are parts of that line.
type scanner struct {
	rest   string
	failed bool
}

func (s *scanner) skip(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *scanner) expect(prefix string) {
	if !s.skip(prefix) {
		s.failed = true
	}
}

// text reads up to a closing quote. It fails on escapes.
func (s *scanner) text() string {
	end := strings.IndexByte(s.rest, '"')
	if end < 0 || strings.IndexByte(s.rest[:end], '\\') >= 0 {
		s.failed = true
		return ""
	}
	text := s.rest[:end]
	s.rest = s.rest[end+1:]
	return text
}

// field reads the text that follows prefix, if the line goes on with that.
func (s *scanner) field(prefix string) string {
	if !s.skip(prefix) {
		return ""
	}
	return s.text()
}

func (s *scanner) number(bits int) uint64 {
	end := 0
	for end < len(s.rest) && '0' <= s.rest[end] && s.rest[end] <= '9' {
		end++
	}
	n, err := strconv.ParseUint(s.rest[:end], 10, bits)
	s.rest, s.failed = s.rest[end:], s.failed || err != nil
	return n
}

func (s *scanner) quotedNumber(prefix string) uint64 {
	if !s.skip(prefix) {
		return 0
	}
	defer s.expect(`"`)
	return s.number(64)
}

func (s *scanner) time(prefix string) time.Time {
	if !s.skip(prefix) {
		return time.Time{}
	}
	t, err := time.Parse(time.RFC3339Nano, s.text())
	s.failed = s.failed || err != nil
	return t
}

func (s *scanner) posix() *backup.POSIXInfo {
	info := &backup.POSIXInfo{Mode: uint32(s.number(32))}
	if s.skip(`,"uid":`) {
		info.UID = uint32(s.number(32))
	}
	if s.skip(`,"gid":`) {
		info.GID = uint32(s.number(32))
	}
	s.expect("}")
	return info
}

func (s *scanner) drive() *backup.DriveInfo {
	info := &backup.DriveInfo{QuickXorHash: s.text()}
	if s.skip(`,"listedSize":`) {
		info.ListedSize = int64(s.number(63))
	}
	info.Tag, info.ContentTag = s.quotedNumber(`,"tag":"`), s.quotedNumber(`,"contentTag":"`)
	info.CreatedBy, info.ModifiedBy = s.author(`,"createdBy":{"name":"`), s.author(`,"modifiedBy":{"name":"`)
	s.expect("}")
	return info
}

func (s *scanner) author(prefix string) backup.Author {
	if !s.skip(prefix) {
		return backup.Author{}
	}
	defer s.expect("}")
	return backup.Author{Name: s.text(), Email: s.field(`,"email":"`)}
}
