package blob

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/minio/minio-go/v7"

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

func newBucket(t *testing.T) (*Bucket, *testenv.Service) {
	server := testenv.S3(t)
	t.Cleanup(server.Close)
	b, err := OpenBucket(Access{Endpoint: server.Endpoint(), AccessKey: testenv.AccessKey, SecretKey: testenv.SecretKey}, "media", "/our store/")
	testenv.Check(t, err)
	return b, server
}

func TestABlobLargerThanAPartAndTheCache(t *testing.T) {
	b, server := newBucket(t)
	content := make([]byte, max(partSize, cacheSize)+blockSize*10+7)
	rand.NewChaCha8([32]byte{}).Read(content)
	path := filepath.Join(t.TempDir(), "file")
	testenv.Check(t, os.WriteFile(path, content, 0o600))
	testenv.Check(t, b.Put("media/large", path))
	file, err := b.Open("media/large")
	testenv.Check(t, err)
	defer file.Close()
	want := func(off, length int) {
		t.Helper()
		got, err := io.ReadAll(io.NewSectionReader(file, int64(off), int64(length)))
		if err != nil || !bytes.Equal(got, content[off:min(off+length, len(content))]) {
			t.Fatalf("%d bytes at %d: got %d, %v", length, off, len(got), err)
		}
	}

	if want(0, len(content)+1); b.cache.blocks.Len() > longRead/blockSize+1 {
		t.Errorf("a download has put %d blocks in the cache", b.cache.blocks.Len())
	}
	for off := len(content) - 10; off > 0; off -= blockSize {
		want(off, 20)
	}
	var stats runtime.MemStats
	runtime.GC()
	if runtime.ReadMemStats(&stats); stats.HeapAlloc > uint64(len(content)+cacheSize+(8<<20)) || b.cache.blocks.Len() != cacheSize/blockSize {
		t.Errorf("%d blocks, in a heap of %d", b.cache.blocks.Len(), stats.HeapAlloc)
	}

	// A reader who has paused goes on, though the server has been restarted meanwhile.
	want(0, 3*longRead)
	server.Crash()
	server.Start(t)
	want(3*longRead, len(content))
	server.Crash()
	want(blockSize, 1000) // a hot block
	if _, err := b.Open("media/other"); !errors.Is(err, outage.Err) || errors.Is(err, fs.ErrNotExist) {
		t.Error("with the server down:", err)
	}
}

func TestAbandonedUploadsAreAborted(t *testing.T) {
	b, _ := newBucket(t)
	ctx := context.Background()
	for _, key := range []string{"our store/abandoned", "our store/arriving", "another store/abandoned"} {
		_, err := b.core.NewMultipartUpload(ctx, b.name, key, minio.PutObjectOptions{})
		testenv.Check(t, err)
	}
	testenv.Check(t, b.Tidy(func(name string) (bool, error) { return name != "arriving", nil }))
	left, err := b.core.ListMultipartUploads(ctx, b.name, "", "", "", "", 10)
	if err != nil || len(left.Uploads) != 2 || left.Uploads[1].Key != "our store/arriving" {
		t.Errorf("left: %+v, %v", left.Uploads, err)
	}
	if _, err := b.Open("arriving"); !errors.Is(err, fs.ErrNotExist) {
		t.Error("a blob that is not there:", err)
	}
}
