package graph

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"
)

// fill gives every field of a value something other than zero, and each text another.
func fill(v reflect.Value, n *int) {
	*n++
	switch value := v.Addr().Interface().(type) {
	case *Time:
		value.Time = time.Unix(int64(*n), 0).UTC()
	case *json.RawMessage:
		*value = json.RawMessage(`"True"`)
	default:
		switch v.Kind() {
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			fill(v.Elem(), n)
		case reflect.Struct:
			for i := range v.NumField() {
				fill(v.Field(i), n)
			}
		case reflect.String:
			v.SetString(strings.Repeat(`"<é\\😀`, *n))
		default:
			v.SetInt(int64(*n))
		}
	}
}

// A field that is added to DriveItem, at any depth, fails this until the reader knows of it.
func TestTheQuickReaderReadsEveryFieldOfAnItem(t *testing.T) {
	want, n := Page[DriveItem]{Value: make([]DriveItem, 2), Next: "next", Delta: "delta"}, 0
	for i := range want.Value {
		fill(reflect.ValueOf(&want.Value[i]).Elem(), &n)
	}
	want.Value = append(want.Value, want.Value[1], DriveItem{ID: "bare"})
	for _, indent := range []string{"", " "} {
		text, err := json.MarshalIndent(want, "", indent)
		var got, ordinary Page[DriveItem]
		if err == nil {
			err = readDrivePage(text, &got)
		}
		if err != nil || json.Unmarshal(text, &ordinary) != nil || !reflect.DeepEqual(got, ordinary) || !reflect.DeepEqual(got.Value[:3], want.Value[:3]) {
			t.Errorf("%v: got\n%+v, want\n%+v", err, got, ordinary)
		}
	}
}

func FuzzTheQuickReaderAgreesWithTheOrdinaryOne(f *testing.F) {
	for _, value := range []string{
		`"plain"`, `"\u0026\/\ud83d\ude00"`, `"\ud800"`, `"\ud800\u0041"`, `"\udc00\ud800x"`, "\"\xff\"", "\"a\nb\"", `null`, `7`, `07`, `1e3`, `-1`, `1.5`, `21000000000000000000`, `{}`, `[]`,
		`"2026-03-14T09:30:00+01:00"`, `{"hashes":{"quickXorHash":"x"}}`, `{"Hashes":null}`, `{"ListItemID":"3"}`, `{"id":5}`, `{"user":{"email":"a"}}`,
		`{"CreatedDateTime":"2026-03-14T09:30:00Z"}`, `{"other":tru}`, `1}]} {"value":[{"id":"more"`, `1}]}x`, `1}]}"`,
	} {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		for _, key := range []string{"name", "NAME", "size", "createdDateTime", "fileSystemInfo", "file", "sharepointIds", "parentReference", "createdBy", "deleted", "unknown"} {
			text := []byte(`{"value":[{"` + key + `":` + value + `}]}`)
			var got, want Page[DriveItem]
			if readDrivePage(text, &got) != nil {
				continue
			}
			if err := json.Unmarshal(text, &want); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s is read as\n%+v, not\n%+v, %v", text, got, want, err)
			}
		}
	})
}
