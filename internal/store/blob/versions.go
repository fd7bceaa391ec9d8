package blob

// In a bucket with versioning, deleting an object only hides it behind a delete marker. Its bytes are
// gone, and no longer charged for, once each of its versions has been deleted by its id.

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
)

// keptWarningInterval is how often the log says that the bucket keeps what is deleted.
const keptWarningInterval = time.Hour

// ErrVersionsKept means that the server does not let old versions be listed or deleted.
var ErrVersionsKept = errors.New("the bucket keeps old versions of what is deleted")

// A versionDetector learns from a server's responses that its bucket has versions. Asking would take
// a permission that the key may lack.
type versionDetector struct {
	transport http.RoundTripper
	seen      atomic.Bool
}

func (d *versionDetector) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := d.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	// Cloudflare R2 has no versions, but gives an id to what is uploaded.
	isUpload := request.Method == http.MethodPut || request.Method == http.MethodPost
	id := response.Header.Get("X-Amz-Version-Id")
	hasID := id != "" && id != "null" && !isUpload
	if hasID || response.Header.Get("X-Amz-Delete-Marker") == "true" {
		d.seen.Store(true)
	}
	return response, nil
}

// purgeOrWarn lets a refusal pass with a warning. To try again would only add delete markers, and
// [Bucket.Hidden] finds what is left.
func (b *Bucket) purgeOrWarn(name string) error {
	err := b.Purge(name)
	if !errors.Is(err, ErrVersionsKept) {
		return err
	}
	last := b.warned.Load()
	isDue := last == nil || time.Since(*last) >= keptWarningInterval
	if isDue && b.warned.CompareAndSwap(last, new(time.Now())) {
		b.Log.Warn("deleted media is not erased; cmstore check --repair erases it once the bucket allows that",
			"error", err)
	}
	return nil
}

// Purge deletes every version of a blob. If the server does not allow that, the error is [ErrVersionsKept].
func (b *Bucket) Purge(name string) error {
	versions, err := b.versionsOf(name)
	if err != nil {
		return err
	}

	// The markers go last. Without them, a version that cannot be deleted would be visible again.
	for _, markers := range []bool{false, true} {
		for _, version := range versions {
			if version.IsDeleteMarker != markers {
				continue
			}
			if err := b.removeVersion(name, version.VersionID); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *Bucket) versionsOf(name string) ([]minio.ObjectInfo, error) {
	ctx, cancel := context.WithTimeout(context.Background(), responseTimeout)
	defer cancel()
	var versions []minio.ObjectInfo
	for version := range b.listVersions(ctx, name) {
		if version.Err != nil {
			return nil, b.listingError(version.Err)
		}
		if version.Key == b.prefix+name {
			versions = append(versions, version)
		}
	}
	// The library ends a listing without an error when its time is up.
	return versions, b.storeError(name, ctx.Err())
}

// listVersions yields nothing if the server has no such request, because it then has no versions either.
func (b *Bucket) listVersions(ctx context.Context, prefix string) iter.Seq[minio.ObjectInfo] {
	opts := minio.ListObjectsOptions{Prefix: b.prefix + prefix, Recursive: true, WithVersions: true}
	return func(yield func(minio.ObjectInfo) bool) {
		for version := range b.core.ListObjectsIter(ctx, b.name, opts) {
			refusal := minio.ToErrorResponse(version.Err)
			if refusal.Code == minio.NotImplemented || refusal.StatusCode == http.StatusNotImplemented {
				return
			}
			if !yield(version) {
				return
			}
		}
	}
}

func (b *Bucket) listingError(err error) error {
	if !isRefusal(err) {
		return b.storeError("", err)
	}
	return fmt.Errorf("%w: listing them in %s is refused (%w): allow s3:ListBucketVersions and s3:DeleteObjectVersion",
		ErrVersionsKept, b.Locate(""), err)
}

func (b *Bucket) removeVersion(name, id string) error {
	err := b.removeObject(name, minio.RemoveObjectOptions{VersionID: id})
	if !isRefusal(err) {
		return b.storeError(name, err)
	}
	return fmt.Errorf("%w: deleting one of %s is refused (%w): "+
		"allow s3:DeleteObjectVersion, or wait until its object lock has ended", ErrVersionsKept, b.Locate(name), err)
}

// refusalCodes are those with which servers deny a request, lack it, or protect a locked object.
var refusalCodes = []string{"AccessDenied", "InvalidRequest", "MethodNotAllowed", "NotImplemented", "ObjectLocked"}

func isRefusal(err error) bool {
	return slices.Contains(refusalCodes, minio.ToErrorResponse(err).Code)
}

// Hidden yields the names below prefix that have been deleted, but still have versions or delete
// markers. If the bucket has versions and they cannot be listed, it yields [ErrVersionsKept]. If it has
// shown no sign of any, a listing that fails is no error, because servers refuse it in many ways.
func (b *Bucket) Hidden(prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for version := range b.listVersions(context.Background(), prefix) {
			if version.Err != nil {
				if b.versions.seen.Load() {
					yield("", b.listingError(version.Err))
				}
				return
			}
			isHidden := version.IsLatest && version.IsDeleteMarker
			if isHidden && !yield(strings.TrimPrefix(version.Key, b.prefix), nil) {
				return
			}
		}
	}
}
