// One contestant's process. It sets up the work that its argument describes, and answers each message.
import { CALL_WORKS } from './call-works.js';
import { HTTP_WORKS } from './http-works.js';
import { REDIS_WORKS } from './redis-works.js';
import { WORKS } from './works.js';

const { work, ...settings } = JSON.parse(process.argv[2]);
const answer = await { ...WORKS, ...CALL_WORKS, ...HTTP_WORKS, ...REDIS_WORKS }[work](settings);
process.on('message', async (message) => process.send(await answer(message)));
process.on('disconnect', () => process.exit());
process.send('ready');
