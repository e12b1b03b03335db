"""The page that `ptspice live` serves. `session` computes, `page` draws, and `server` answers the browser."""
