package blob

import (
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"cmmail/internal/store/outage"
	"cmmail/internal/testenv"
)

// bucketBehind returns a bucket whose requests get the error whose code refuse returns, and its log.
func bucketBehind(
	t *testing.T, server *testenv.Service, name string, refuse func(*http.Request) string,
) (*Bucket, *strings.Builder) {
	access := Access{Endpoint: server.Gateway(t, refuse), AccessKey: testenv.AccessKey, SecretKey: testenv.SecretKey}
	bucket, err := OpenBucket(access, name, t.Name())
	testenv.Check(t, err)
	log := &strings.Builder{}
	bucket.Log = slog.New(slog.NewTextHandler(log, nil))
	return bucket, log
}

// refusing returns a function that refuses the requests that have a parameter.
func refusing(parameter, code string) func(*http.Request) string {
	return func(r *http.Request) string {
		if r.URL.Query().Has(parameter) {
			return code
		}
		return ""
	}
}

func hidden(bucket *Bucket) (names []string, err error) {
	for name, err := range bucket.Hidden("") {
		if err != nil {
			return names, err
		}
		names = append(names, name)
	}
	return names, nil
}

func wantGone(t *testing.T, bucket *Bucket, name string) {
	t.Helper()
	testenv.Check(t, bucket.Remove(name))
	if _, err := bucket.Read(name); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("reading %s after its deletion: %v", name, err)
	}
}

func TestVersions(t *testing.T) {
	server := testenv.VersionedS3(t)
	t.Cleanup(server.Close)
	client := server.Client(t)
	allowAll := func(*http.Request) string { return "" }

	t.Run("all are deleted", func(t *testing.T) {
		writer, _ := bucketBehind(t, server, "media", allowAll)
		for _, name := range []string{"film", "film", "film2"} {
			put(t, writer, name, []byte("content"))
		}
		// This one has seen no response yet. The second deletion is that of a lost answer.
		bucket, log := bucketBehind(t, server, "media", allowAll)
		wantGone(t, bucket, "film")
		wantGone(t, bucket, "film")
		if left := server.Versions(t, bucket.prefix); !slices.Equal(left, []string{bucket.prefix + "film2"}) {
			t.Errorf("these are left: %q\n%s", left, log)
		}
	})

	for parameter, permission := range map[string]string{
		"versions":  "s3:ListBucketVersions",
		"versionId": "s3:DeleteObjectVersion",
	} {
		t.Run("without "+permission[3:], func(t *testing.T) {
			bucket, log := bucketBehind(t, server, "media", refusing(parameter, "AccessDenied"))
			for _, name := range []string{"film", "song"} {
				put(t, bucket, name, []byte("content"))
				wantGone(t, bucket, name)
			}
			if strings.Count(log.String(), "\n") != 1 || !strings.Contains(log.String(), permission) {
				t.Errorf("want one warning, got:\n%s", log)
			}
			if names, err := hidden(bucket); len(names) != 2 && !errors.Is(err, ErrVersionsKept) {
				t.Errorf("hidden are %q, %v", names, err)
			}
		})
	}

	t.Run("other failures are outages", func(t *testing.T) {
		bucket, _ := bucketBehind(t, server, "media", refusing("versionId", "InvalidAccessKeyId"))
		put(t, bucket, "film", []byte("content"))
		if err := bucket.Remove("film"); !errors.Is(err, outage.Err) {
			t.Error("got", err)
		}
	})

	t.Run("a server that cannot list them has none", func(t *testing.T) {
		bucket, log := bucketBehind(t, server, "media", refusing("versions", "NotImplemented"))
		put(t, bucket, "film", []byte("content"))
		wantGone(t, bucket, "film")
		if names, err := hidden(bucket); names != nil || err != nil || log.Len() > 0 {
			t.Errorf("hidden are %q, %v; the log is:\n%s", names, err, log)
		}
	})

	t.Run("the id of an upload is no sign of them", func(t *testing.T) {
		bucket, _ := bucketBehind(t, server, "media", refusing("versions", "InvalidArgument"))
		put(t, bucket, "film", []byte("content"))
		if names, err := hidden(bucket); names != nil || err != nil {
			t.Errorf("hidden are %q, %v", names, err)
		}
	})

	t.Run("a locked one stays hidden", func(t *testing.T) {
		testenv.Check(t, client.MakeBucket(t.Context(), "locked", minio.MakeBucketOptions{ObjectLocking: true}))
		bucket, log := bucketBehind(t, server, "locked", allowAll)
		put(t, bucket, "film", []byte("content"))
		lock := minio.PutObjectRetentionOptions{Mode: new(minio.Compliance), RetainUntilDate: new(time.Now().Add(time.Hour))}
		testenv.Check(t, client.PutObjectRetention(t.Context(), "locked", bucket.prefix+"film", lock))

		wantGone(t, bucket, "film")
		if names, err := hidden(bucket); len(names) != 1 || !strings.Contains(log.String(), "object lock") {
			t.Errorf("hidden are %q, %v; the log is:\n%s", names, err, log)
		}
	})

	t.Run("a bucket without them needs no permission", func(t *testing.T) {
		testenv.Check(t, client.MakeBucket(t.Context(), "plain", minio.MakeBucketOptions{}))
		var refused atomic.Int32
		bucket, log := bucketBehind(t, server, "plain", func(r *http.Request) string {
			if !strings.Contains(r.URL.RawQuery, "version") {
				return ""
			}
			refused.Add(1)
			return "AccessDenied"
		})
		put(t, bucket, "film", []byte("content"))
		wantGone(t, bucket, "film")
		if refused.Load() > 0 || log.Len() > 0 {
			t.Errorf("%d requests were refused; the log is:\n%s", refused.Load(), log)
		}
		if names, err := hidden(bucket); names != nil || err != nil {
			t.Errorf("hidden are %q, %v", names, err)
		}
	})
}
