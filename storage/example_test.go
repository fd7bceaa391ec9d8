package storage_test

import (
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"cmmail/storage"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// Store a file for one recipient, and read it back by their link.
func Example() {
	dir := must(os.MkdirTemp("", "example-"))
	defer os.RemoveAll(dir)
	store := must(storage.Open(storage.Options{Dir: dir, Create: true}))
	defer store.Close()

	upload := must(store.NewUpload())
	must(io.WriteString(upload, "a recording"))
	check(upload.Close())
	grants := must(store.Commit(storage.Batch{
		Files: []storage.File{{Upload: upload, Name: "hello.wav", Type: "audio/wav"}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: "alice@example.org"},
			Recipients: []string{"bob@example.net"},
			Expires:    time.Now().Add(24 * time.Hour),
		}},
	}))

	// Links outlast a change of the server key.
	check(store.RotateKey(nil))
	link := must(store.Resolve(grants[0].Tokens[0][0]))
	media := must(store.Open(link))
	defer media.Close()
	fmt.Printf("%s has %q\n", link.Sending.Name, must(io.ReadAll(media)))
	fmt.Println(len(must(store.Check(false, nil))), "faults")
	// Output:
	// hello.wav has "a recording"
	// 0 faults
}
