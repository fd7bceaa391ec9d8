package pages

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"mime"
	"net/http"
	"path"
	"strings"
	"sync"
)

// assetPath is under /cm/, so that links need only one rule in a proxy.
const assetPath = "/cm/assets/"

// version is the folder of the assets in their URLs. It changes with any of them, so
// browsers may keep them, and modules that import each other are never of two ages.
var version = func() string {
	sum := sha256.New()
	names, _ := fs.Glob(files, "assets/*")
	for _, name := range names {
		content, _ := files.ReadFile(name)
		sum.Write(content)
	}
	return fmt.Sprintf("%.6x", sum.Sum(nil))
}()

// compressed has each asset by its name. On a slow link, the player's size delays playing.
var compressed = sync.OnceValue(func() map[string][]byte {
	all := map[string][]byte{}
	names, _ := fs.Glob(files, "assets/*")
	for _, name := range names {
		content, _ := files.ReadFile(name)
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(content) // memory does not fail
		_ = w.Close()
		all[path.Base(name)] = packed.Bytes()
	}
	return all
})

func serveAsset(w http.ResponseWriter, r *http.Request, name string) {
	name = path.Base(name)
	packed, found := compressed()[name]
	if !found {
		http.NotFound(w, r)
		return
	}
	h := w.Header()
	h.Set("Cache-Control", "private, max-age=86400")
	h.Set("Vary", "Accept-Encoding")
	if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		http.ServeFileFS(w, r, files, "assets/"+name)
		return
	}
	h.Set("Content-Type", mime.TypeByExtension(path.Ext(name)))
	h.Set("Content-Encoding", "gzip")
	_, _ = w.Write(packed) // fails only if the client has gone
}
