package tree

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func ordinaryFiles(text string, number int64) []Node {
	entry := backup.Entry{ID: "id", Name: text, Version: text, Size: number, Modified: time.Unix(0, number), Created: time.Unix(number, 0)}
	local, remote := Node{Entry: entry, Object: "0a"}, Node{Entry: entry, Object: "Ix0b"}
	local.POSIX = &backup.POSIXInfo{Mode: 0o100644, UID: uint32(number), GID: uint32(number >> 8)}
	remote.Drive = &backup.DriveInfo{
		QuickXorHash: "AA+/=", ListedSize: number, Tag: ^uint64(number), ContentTag: uint64(number),
		CreatedBy: backup.Author{Name: "Sample User", Email: text}, ModifiedBy: backup.Author{Name: text},
	}
	return []Node{local, remote}
}

func TestOrdinaryFilesNeedNoDecoder(t *testing.T) {
	for _, node := range ordinaryFiles("naïve 報告.txt", 1_700_000_000) {
		if line := storedAndRead(t, node).line; !scanNode(string(line), new(Node)) {
			t.Errorf("%s is not scanned", line)
		}
	}
}

func FuzzTheScannerAgreesWithTheDecoder(f *testing.F) {
	for _, text := range []string{"", "plain", `a"b`, `a\`, "<&>", "line\n", `","size":5`, "é"} {
		for _, number := range []int64{0, -1, 200, 1 << 32, 1<<63 - 1} {
			f.Add(text, number)
		}
	}
	f.Fuzz(func(t *testing.T, text string, number int64) {
		for _, node := range ordinaryFiles(text, number) {
			var scanned, decoded Node
			line := storedAndRead(t, node).line
			if err := json.Unmarshal(line, &decoded); err != nil {
				t.Fatal(err)
			}
			if scanNode(string(line), &scanned) && !reflect.DeepEqual(scanned, decoded) {
				t.Fatalf("%s is scanned as\n%+v, not\n%+v", line, scanned, decoded)
			}
		}
	})
}

func TestTheQuickComparisonMissesNoChangeOfASourcesFields(t *testing.T) {
	for _, stored := range ordinaryFiles("name", 200) {
		for _, name := range []string{"POSIX", "Drive"} {
			info := reflect.ValueOf(stored.Info).FieldByName(name)
			for i := 0; !info.IsNil() && i < info.Elem().NumField(); i++ {
				changed := reflect.New(info.Type().Elem())
				changed.Elem().Set(info.Elem())
				disturb(changed.Elem().Field(i))
				node := stored
				reflect.ValueOf(&node.Info).Elem().FieldByName(name).Set(changed)
				if node.surelyEqual(&stored) {
					t.Errorf("a change of %s.%s goes unseen", name, info.Type().Elem().Field(i).Name)
				}
			}
		}
	}
}

func disturb(v reflect.Value) {
	switch {
	case !v.IsZero():
		v.SetZero()
	case v.CanInt():
		v.SetInt(1)
	case v.CanUint():
		v.SetUint(1)
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString("other")
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	default:
		v.Set(reflect.New(v.Type().Elem()))
	}
}
