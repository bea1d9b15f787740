// Routes that annotate their request, for a CommonJS app and an ES module alike.
module.exports = function serve(express, log, annotate) {
  const waiting = [];
  express()
    .use(express.json())
    .use((request, _response, next) => {
      annotate({ 'shop.id': request.body?.shop ?? 'none' });
      next();
    })
    .post('/orders/:id', async (request, response) => {
      log.info('Before');
      annotate({ 'order.id': request.params.id });
      // Three requests are open at once.
      await new Promise((resolve) => waiting.push(resolve) === 3 && waiting.forEach((one) => one()));
      log.info('After');
      response.append('server-timing', 'db;dur=1').end();
    })
    .listen(process.env.PORT, '127.0.0.1', () => console.log('listening'));
};
