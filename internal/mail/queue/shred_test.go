package queue

import (
	"bytes"
	"io"
	"os"
	"strings"
	"testing"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestAnOpenEntryStillReadsAfterItIsEncryptedAnew(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	draft := begin(t, q)
	io.WriteString(draft, strings.Repeat("more than one chunk ", 10_000))
	testenv.Check(t, draft.Commit(toThree()))
	entry := open(t, q, draft.ID)

	_, err := q.Rekey()
	testenv.Check(t, err)
	testenv.Check(t, entry.Verify())
}

func TestShreddingLeavesNothingOfTheHeader(t *testing.T) {
	q := openQueue(t, teststore.Open(t))
	id := add(t, q)
	before := testenv.Read(t, q.path(id, entryExt))
	lastLine := bytes.Index(before, []byte("\n--- ")) + 1
	header := make([]byte, lastLine+bytes.IndexByte(before[lastLine:], '\n')+1)
	remains, err := os.Open(q.path(id, entryExt))
	testenv.Check(t, err)
	defer remains.Close()

	testenv.Check(t, q.Destroy(id))
	_, err = io.ReadFull(remains, header)
	testenv.Check(t, err)
	if len(bytes.Trim(header, "\x00")) > 0 {
		t.Errorf("the header is %q", header)
	}
}
