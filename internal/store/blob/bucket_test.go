package blob

import (
	"bytes"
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

// newBucket returns a bucket on a real S3 server.
func newBucket(t *testing.T) (*Bucket, *testenv.Service) {
	server := testenv.S3(t)
	t.Cleanup(server.Close)
	access := Access{Endpoint: server.Endpoint(), AccessKey: testenv.AccessKey, SecretKey: testenv.SecretKey}
	bucket, err := OpenBucket(access, "media", "/our store/")
	testenv.Check(t, err)
	return bucket, server
}

func randomBytes(length int) []byte {
	content := make([]byte, length)
	rand.NewChaCha8([32]byte{}).Read(content)
	return content
}

func put(t *testing.T, store Store, name string, content []byte) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	testenv.Check(t, os.WriteFile(path, content, 0o600))
	testenv.Check(t, store.Put(name, path))
}

func open(t *testing.T, store Store, name string) File {
	t.Helper()
	file, err := store.Open(name)
	testenv.Check(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

// wantRange reads a range of a file, which may reach past its end, and compares it with content.
func wantRange(t *testing.T, file File, content []byte, offset, length int) {
	t.Helper()
	got, err := io.ReadAll(io.NewSectionReader(file, int64(offset), int64(length)))
	want := content[offset:min(offset+length, len(content))]
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes at %d: got %d, %v", length, offset, len(got), err)
	}
}

func heapSize() int {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestABlobLargerThanAPartAndTheCache(t *testing.T) {
	bucket, server := newBucket(t)
	content := randomBytes(max(partSize, cacheSize) + blockSize*10 + 7)
	put(t, bucket, "media/large", content)
	file := open(t, bucket, "media/large")

	wantRange(t, file, content, 0, len(content)+1)
	if cached := bucket.cache.blocks.Len(); cached > longRead/blockSize+1 {
		t.Errorf("a download has put %d blocks in the cache", cached)
	}

	for offset := len(content) - 10; offset > 0; offset -= blockSize {
		wantRange(t, file, content, offset, 20)
	}
	if cached := bucket.cache.blocks.Len(); cached != cacheSize/blockSize {
		t.Errorf("short reads have left %d blocks in the cache", cached)
	}
	const otherMemory = 8 << 20
	if heap := heapSize(); heap > len(content)+cacheSize+otherMemory {
		t.Errorf("the heap has %d bytes", heap)
	}

	// A reader who has paused goes on, although the server was restarted meanwhile.
	wantRange(t, file, content, 0, 3*longRead)
	server.Crash()
	server.Start(t)
	wantRange(t, file, content, 3*longRead, len(content))

	// With the server down, a cached block can still be read, and anything else is an outage.
	server.Crash()
	wantRange(t, file, content, blockSize, 1000)
	if _, err := bucket.Open("media/other"); !errors.Is(err, outage.Err) || errors.Is(err, fs.ErrNotExist) {
		t.Error("with the server down:", err)
	}
}

func TestAbandonedUploadsAreAborted(t *testing.T) {
	bucket, _ := newBucket(t)
	for _, key := range []string{"our store/abandoned", "our store/arriving", "another store/abandoned"} {
		_, err := bucket.core.NewMultipartUpload(t.Context(), bucket.name, key, minio.PutObjectOptions{})
		testenv.Check(t, err)
	}
	testenv.Check(t, bucket.Tidy(func(name string) (bool, error) {
		return name != "arriving", nil
	}))

	left, err := bucket.core.ListMultipartUploads(t.Context(), bucket.name, "", "", "", "", 10)
	testenv.Check(t, err)
	if len(left.Uploads) != 2 || left.Uploads[1].Key != "our store/arriving" {
		t.Errorf("these uploads are left: %+v", left.Uploads)
	}
	if _, err := bucket.Open("arriving"); !errors.Is(err, fs.ErrNotExist) {
		t.Error("opening an unfinished upload:", err)
	}
}
