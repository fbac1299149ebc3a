package graph

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"testing"
)

func TestAPageKeepsNothingOfAnAttemptThatBrokeOff(t *testing.T) {
	reply := pageReply[DriveItem]{expected: 5}
	err := reply.decode([]byte(`{"@odata.nextLink":"stale","value":[{"id":"gone","deleted":{}},{"id":`))
	if _, garbled := errors.AsType[*json.SyntaxError](err); !garbled {
		t.Fatalf("got %v, which is not tried again", err)
	}
	if err := reply.decode([]byte(`{"value":[{"id":"kept"}]}`)); err != nil || !reflect.DeepEqual(reply.page, Page[DriveItem]{Value: []DriveItem{{ID: "kept"}}}) {
		t.Errorf("got %+v, %v", reply.page, err)
	}
}

func TestAPageReadsAsEncodingJSONReadsIt(t *testing.T) {
	for _, text := range []string{
		`{}`, `{"value":null}`, `{"value":[]}`, `{"value":[null,{}]}`, `{"Value":[{"ID":"case"}]}`, `{"value":[{"id":"a","id":"b"}]}`,
		"{\"value\":[{\"name\":\"\xff \\ud800\"}]}", `{"value":[{"size":"7"}]}`, `{"value":[{"size":null,"createdDateTime":7}]}`,
		`{"value":[{"@microsoft.graph.sharedChanged":null}]}`, `{"value":[{"id":"a"}]} and more`,
	} {
		var want Page[DriveItem]
		wantErr := json.Unmarshal([]byte(text), &want)
		for _, expected := range []int{0, 2} {
			reply := pageReply[DriveItem]{expected: expected}
			if err := reply.decode([]byte(text)); (err == nil) != (wantErr == nil) || !reflect.DeepEqual(reply.page, want) {
				t.Errorf("%s, expecting %d: got %+v, %v, want %+v, %v", text, expected, reply.page, err, want, wantErr)
			}
		}
	}
}

func TestLongPagesGoRoundInCirclesOnlyWithoutNewEntries(t *testing.T) {
	page := make([]DriveItem, longPage)
	for i := range page {
		page[i].ID = fmt.Sprint("old", i)
	}
	var progress Progress
	const fresh = 3 * maxStalePages
	for i := range fresh {
		page[0].ID = fmt.Sprint("new", i)
		if err := Advance(&progress, page); err != nil {
			t.Fatalf("page %d has a new entry: %v", i, err)
		}
	}
	for range maxStalePages + fresh + 1 {
		if errors.Is(Advance(&progress, page), ErrLoop) {
			return
		}
	}
	t.Error("the same page was accepted without end")
}
