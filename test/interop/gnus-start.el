;;; Starts, checks for news again, and reads an article, printing it.  -*- lexical-binding: t -*-
(require 'gnus)

(setq gnus-select-method `(nntp "127.0.0.1" (nntp-port-number ,(string-to-number (getenv "PORT"))))
      gnus-agent nil
      gnus-expert-user t
      gnus-interactive-exit nil
      gnus-message-archive-group nil)

(gnus)
(gnus-group-get-new-news)
(gnus-group-read-group t t "local.news")
(gnus-summary-select-article)
(princ (with-current-buffer gnus-article-buffer (buffer-string)))
(gnus-summary-exit)
(gnus-group-exit)
